import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { noise } from "../../support/fixtures.ts";
import { databaseLink } from "../../support/link.ts";
import { admin, alice } from "../../support/person.ts";
import { sepal, serve } from "../../support/process.ts";
import { newDatabase, sha256 } from "../../support/scratch.ts";
import { startSepal, verdict } from "../../support/sepal.ts";
import { rawRequest } from "../../support/socket.ts";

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
      await alice.keep(writer, text);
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
      ["cached", "cold", "deleted"].map(async (text) => (await alice.keep(server, text)).sha256),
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

test("workers share a port, add up their metrics, are replaced when they die, and stop together", async () => {
  const server = await serve({ env: { SEPAL_WORKERS: "2", SEPAL_METRICS_TOKEN: "secret" } });
  const { pid } = server.child;
  const workers = () =>
    readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8")
      .split(" ")
      .filter((child) => child && readFileSync(`/proc/${child}/cmdline`, "utf8").includes("serve"));
  const { sha256: hash } = await alice.keep(server, "shared");
  const readOnNewConnections = () =>
    Promise.all(
      Array.from({ length: 10 }, () =>
        rawRequest(server, `GET /${hash}`, { connection: "close" }).sees("shared"),
      ),
    );
  const metrics = async () =>
    (await fetch(`${server.url}/metrics`, { headers: { authorization: "Bearer secret" } })).text();

  // Each worker misses its own cache once, which shows that both have served.
  let reads = 0;
  while (!/^sepal_cache_misses_total ([2-9]|\d\d)/m.test(await metrics()) || reads < 30) {
    await readOnNewConnections();
    reads += 10;
  }
  expect(await metrics()).toContain(
    `sepal_requests_total{method="GET",route="/:blob",status="200"} ${reads}\n`,
  );
  expect(await metrics()).toContain("sepal_stored_bytes 6\n");

  const [victim] = workers();
  process.kill(Number(victim), "SIGKILL");
  await expect.poll(() => workers().filter((worker) => worker !== victim)).toHaveLength(2);
  await readOnNewConnections();
  expect((await server.stop()).code).toBe(0);
});

test("workers report a failed start once", async () => {
  const taken = new URL((await startSepal()).url).port;
  const env = { SEPAL_WORKERS: "3", SEPAL_PORT: taken, DATABASE_URL: await newDatabase() };
  expect(await sepal(["serve"], { env })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^Port \d+ is in use.*\n$/),
  });
});
