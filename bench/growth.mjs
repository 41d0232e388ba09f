// Times the same work on catalogues of 100,000 and 1,000,000 blobs.
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import postgres from "postgres";
import { startServer } from "../dist/server.js";
import { settingsFromOptions } from "../dist/settings/parse.js";
import { timeBackup } from "./backup.mjs";
import { fill, workOn } from "./large-catalogue.mjs";

const RUNS = 51;
const table = {};

for (const rows of [100_000, 1_000_000]) {
  const dataDir = await mkdtemp(join(tmpdir(), "sepal-growth-"));
  const server = await startServer(
    settingsFromOptions({ port: 0, dataDir, list: "public", logLevel: "silent" }),
    { timings: { sweep: 3_600_000 } },
  );
  const sql = postgres({
    host: join(dataDir, "postgres"),
    username: "sepal",
    database: "postgres",
    max: 1,
    onnotice() {},
  });
  try {
    await fill(sql, rows);
    // The first read of a new row writes to it. Left to autovacuum, that would fall on whatever is timed first.
    await sql`vacuum`;
    await sql`checkpoint`;
    const [{ bytes }] = await sql`
      select sum(pg_total_relation_size(relid)) as bytes from pg_stat_user_tables where schemaname = 'sepal'`;
    console.log(
      `${rows.toLocaleString("en")} blobs take ${Math.round(bytes / rows)} bytes each, with indexes`,
    );
    for (const [name, work] of Object.entries(workOn(server))) {
      const times = [];
      while (times.length < RUNS) {
        const start = performance.now();
        await work();
        times.push(performance.now() - start);
      }
      table[name] = {
        ...table[name],
        [`ms with ${rows.toLocaleString("en")}`]: Number(times.sort((a, b) => a - b)[RUNS >> 1].toFixed(1)),
      };
    }
    const { time, memory } = await timeBackup(dataDir, rows, await server.core.store.readId());
    console.log(`A backup with nothing new takes ${time} ms and ${memory} MB`);
  } finally {
    await sql.end();
    await server.close();
    await rm(dataDir, { recursive: true });
  }
}
console.table(table);
