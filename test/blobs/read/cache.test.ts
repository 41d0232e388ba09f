import { expect, test } from "vitest";
import { noise } from "../../support/fixtures.ts";
import { databaseLink } from "../../support/link.ts";
import { admin, alice } from "../../support/person.ts";
import { sha256 } from "../../support/scratch.ts";
import { startSepal, verdict } from "../../support/sepal.ts";

/** The promise is a second, so the wait is exactly that and the answer after it must be right. */
const oneSecond = () => new Promise((resolve) => setTimeout(resolve, 1000));

test.each(["hears", "hears no"])(
  "an upload is readable at once on a node that %s notifications, and a delete or ban within a second",
  async (hearing) => {
    const writer = await startSepal();
    const link = await databaseLink(writer.options.databaseUrl);
    // As behind a transaction pooler: queries work, and notifications never arrive.
    if (hearing === "hears no") link.swallows = (chunk) => chunk[0] === "A".charCodeAt(0);
    const reader = await startSepal({ ...writer.options, databaseUrl: link.databaseUrl });
    await expect.poll(() => reader.core.feed.isCurrent).toBe(hearing === "hears");

    const hashes = ["deleted", "banned"].map(sha256);
    for (const text of ["deleted", "banned"]) {
      expect(await reader.status(sha256(text))).toBe(404);
      await alice.publish(writer, text);
      expect(String(await reader.bytes(sha256(text)))).toBe(text);
    }
    await alice.delete(writer, hashes[0]);
    await admin.call(writer, "banevent", hashes[1]);
    await oneSecond();
    expect(await Promise.all(hashes.map(reader.status))).toEqual([404, 404]);
  },
);

test.each(["cut", "stalled"])(
  "while the link to the database is %s, serves what is cached and refuses the rest, then catches up",
  async (mode) => {
    const other = await startSepal();
    const link = await databaseLink(other.options.databaseUrl);
    const server = await startSepal({ ...other.options, databaseUrl: link.databaseUrl }, { query: 1000 });
    const [cached, cold, deleted] = await Promise.all(
      ["cached", "cold", "deleted"].map(async (text) => (await alice.publish(server, text)).sha256),
    );
    for (const hash of [cached, deleted]) await server.bytes(hash);

    link.set(mode);
    await alice.delete(other, deleted);
    await oneSecond();
    expect(String(await server.bytes(cached))).toBe("cached");
    const refused = await Promise.all([
      server.fetch(`/${cold}`),
      alice.upload(server, noise()),
      alice.delete(server, cached),
    ]);
    expect(refused.map(({ status, headers }) => [status, headers.has("retry-after")])).toEqual(
      Array(3).fill([503, true]),
    );

    link.set("open");
    await expect.poll(() => verdict(alice.upload(server, "again"))).toMatch(/^20/);
    await expect.poll(() => server.status(deleted)).toBe(404);
  },
);

test("a full cache serves the blobs that do not fit, and takes in one that keeps being read", async () => {
  const server = await startSepal({ cacheSize: "1 MiB" });
  const hashes = [];
  for (const bytes of Array.from({ length: 14 }, () => noise(100_000))) {
    hashes.push((await alice.publish(server, bytes)).sha256);
    expect(await server.bytes(hashes.at(-1))).toEqual(bytes);
  }
  const isInMemory = (hash) => server.core.cache.peek(hash)?.body !== undefined;
  const wanted = hashes.find((hash) => !isInMemory(hash));
  await expect.poll(() => server.bytes(wanted).then(() => isInMemory(wanted))).toBe(true);
});
