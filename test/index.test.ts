import { expect, test } from "vitest";
import * as sepal from "../src/index.ts";
import { alice } from "./support/person.ts";
import { scratchDir } from "./support/scratch.ts";

test("exports createServer and nothing else", () => {
  expect(Object.keys(sepal)).toEqual(["createServer"]);
});

test("runs two separate servers in one process, and closes them", async () => {
  const start = async () => sepal.createServer({ port: 0, dataDir: await scratchDir(), logLevel: "silent" });
  const [one, two] = await Promise.all([start(), start()]);
  try {
    const { sha256 } = await alice.keep(one, "only here");
    expect((await fetch(`${one.url}/${sha256}`)).status).toBe(200);
    expect((await fetch(`${two.url}/${sha256}`)).status).toBe(404);
  } finally {
    await Promise.all([one.close(), one.close(), two.close()]);
  }
  await expect(fetch(one.url)).rejects.toThrow();
});
