import { expect, onTestFinished, test } from "vitest";
import { threadFor } from "../../src/base/thread.ts";

test("a thread that cannot start fails its callers, each time, and not the process", async () => {
  const thread = threadFor({ file: "dist/missing.js", name: "work", atOnce: 4, idleTimeout: 1000 });
  onTestFinished(() => thread.destroy());
  for (const count of [3, 1]) {
    const outcomes = await Promise.allSettled(Array.from({ length: count }, () => thread.run("task")));
    expect(outcomes.map(({ status }) => status)).toEqual(Array(count).fill("rejected"));
  }
});
