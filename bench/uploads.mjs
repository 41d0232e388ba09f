// The rows for plain uploads. The first three are the workloads of v0l/blossom-bench's standard suite.
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { KiB, MiB } from "../dist/base/units.js";
import { compare, dataDir, seconds, startBeside, times } from "./compare.mjs";
import { distantLink } from "./link.mjs";
import { CONNECTIONS, marked, send, signed } from "./load.mjs";

const uploads = (count, size) => times(count, () => signed(marked(size)));

let large;
export function largeUpload() {
  large ??= marked(256 * MiB);
  return [signed(large.fill(randomBytes(16), 16, 32))];
}

export function uploadRows({ writers }) {
  const many = (count, size) => (name) =>
    compare(name, "per second", writers, ({ url }) => {
      // Or this contestant's flushes would write what the last one has left unflushed.
      execFileSync("sync");
      return send(url, uploads(count, size), CONNECTIONS);
    });
  return {
    "PUT 1 KiB": many(3000, KiB),
    "PUT 64 KiB": many(600, 64 * KiB),
    "PUT 1 MiB": many(300, MiB),
    "One 256 MiB upload": (name) =>
      compare(
        name,
        "MB/s",
        writers,
        async ({ url }) => ((await send(url, largeUpload(), 1)) * 256 * MiB) / 1e6,
      ),
    "Uploads with Postgres 20 ms away, 2 at once on each node": compareNodes,
  };
}

/** Nodes that share the first one's store, with its Postgres 20 ms away. All their uploads are one key's. */
async function compareNodes(name) {
  const link = await distantLink(join(dataDir, "postgres/.s.PGSQL.5432"), 20);
  const nodes = [];
  while (nodes.length < 4) nodes.push(await startBeside({ DATABASE_URL: link.url }));
  await compare(name, "per second", { "four nodes": nodes, one: nodes.slice(0, 1) }, async (some) => {
    const batches = some.map(() => uploads(15 * seconds, 64 * KiB));
    const start = performance.now();
    await Promise.all(some.map(({ url }, index) => send(url, batches[index], 2)));
    return batches.flat().length / ((performance.now() - start) / 1000);
  });

  await Promise.all(nodes.slice(1).map((node) => node.stop()));
  const counts = [];
  for (const upload of uploads(20, 64 * KiB)) {
    const before = link.trips;
    await send(nodes[0].url, [upload], 1);
    counts.push(link.trips - before);
  }
  // Background tasks can only add to the count.
  console.log(`Round trips to Postgres for a plain upload: ${Math.min(...counts)}`);
  await nodes[0].stop();
}
