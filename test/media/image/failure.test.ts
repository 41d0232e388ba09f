import { expect, test } from "vitest";
import { decoding } from "../../../src/media/image/failure.ts";

test.each(["ENOSPC", "EDQUOT"])("does not blame an image for a write that fails with %s", async (code) => {
  const fault = Object.assign(new Error("no room"), { code });
  await expect(decoding(() => Promise.reject(fault))).rejects.toBe(fault);
});
