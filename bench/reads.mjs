// The rows for reads. Those down to the misses are the workloads of v0l/blossom-bench's standard suite.
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import postgres from "postgres";
import { KiB, MiB } from "../dist/base/units.js";
import { compareReads, dataDir, scratch, seed, startBeside, times } from "./compare.mjs";
import { hashOf, marked } from "./load.mjs";
import { startBare } from "./servers.mjs";

export function readRows(field) {
  const { readers } = field;
  const blobs = (count, size) =>
    seed(
      times(count, () => marked(size)),
      field,
    );
  const whole = (count, size) => async (name) =>
    compareReads(name, readers, await blobs(count, size), { size });
  async function ranges() {
    const [path] = await seed([Buffer.concat(times(64, () => marked(MiB)))], { stores: field.stores });
    return times(64, (i) => `${path} bytes=${i * MiB}-${(i + 1) * MiB - 1}`);
  }
  const uncached = (lines, size) => async (name) => {
    const paths = await lines();
    const sepal = await startBeside({ SEPAL_CACHE_SIZE: "1MiB" });
    const bare = await startBare(dataDir, scratch, { remembers: false });
    await compareReads(name, { sepal, nginx: readers.nginx, bare }, paths, { size });
    await Promise.all([sepal.stop(), bare.stop()]);
  };

  return {
    "GET 1 KiB, 3,000 blobs": whole(3000, KiB),
    "GET 1 KiB, mostly the popular ones": async (name) =>
      compareReads(name, readers, byPopularity(await blobs(3000, KiB)), { size: KiB }),
    "GET 64 KiB, 600 blobs": whole(600, 64 * KiB),
    "GET 1 MiB, 300 blobs": whole(300, MiB),
    "HEAD 1 KiB, 3,000 blobs": async (name) =>
      compareReads(name, readers, await blobs(3000, KiB), { size: KiB, method: "HEAD" }),
    Misses: (name) =>
      compareReads(
        name,
        readers,
        times(3000, () => `/${randomBytes(32).toString("hex")}`),
        { status: 404 },
      ),
    "1 MiB ranges of 64 MiB": async (name) => compareReads(name, readers, await ranges(), { size: MiB }),
    "1 MiB ranges of 64 MiB, 1 MiB of cache": uncached(ranges, MiB),
    "GET 16 KiB, 50,000 blobs, 1 MiB of cache": uncached(() => plant(50_000, 16 * KiB), 16 * KiB),
  };
}

/** Zipf's law, with an exponent of 1.1. */
function byPopularity(paths) {
  let total = 0;
  const bounds = paths.map((_, rank) => (total += (rank + 1) ** -1.1));
  return times(50_000, () => {
    const point = Math.random() * total;
    return paths[bounds.findIndex((bound) => bound > point)];
  });
}

/** Uploading this many would take longer than the rest of the benchmark, so they are written into place. */
async function plant(count, size) {
  const hashes = times(count, () => {
    const body = marked(size);
    const hash = hashOf(body);
    writeFileSync(join(dataDir, "blobs", hash.slice(0, 2), hash), body);
    return hash;
  });
  const sql = postgres({ host: join(dataDir, "postgres"), username: "sepal", database: "postgres" });
  await sql`insert into sepal.blobs (sha256, size, type, state) select unnest(${hashes}::text[]), ${size}, 'image/jpeg', 'stored'`;
  await sql`insert into sepal.ownerships (sha256, pubkey) select unnest(${hashes}::text[]), ${hashes[0]}`;
  await sql`vacuum analyze`;
  await sql.end();
  execFileSync("sync");
  return hashes.map((hash) => `/${hash}`);
}
