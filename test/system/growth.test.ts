import postgres from "postgres";
import { expect, onTestFinished, test } from "vitest";
import { fill, workOn } from "../../bench/large-catalogue.mjs";
import { startServer } from "../../dist/server.js";
import { settingsFromOptions } from "../../src/settings/parse.ts";
import { alice } from "../support/person.ts";
import { newDatabase, scratchDir, sha256 } from "../support/scratch.ts";
import { startSepal, verdict } from "../support/sepal.ts";

test("with 100,000 blobs, no request and no background round scans a table", async () => {
  const settings = settingsFromOptions({
    port: 0,
    list: "public",
    logLevel: "silent",
    dataDir: await scratchDir(),
    databaseUrl: await newDatabase(),
  });
  const start = async () => {
    const server = await startServer(settings, { timings: { sweep: 3_600_000 } });
    onTestFinished(server.close);
    return server;
  };
  const filled = await start();
  await filled.close();
  const sql = postgres(settings.databaseUrl, { max: 1, onnotice() {} });
  onTestFinished(() => sql.end());
  // The embedded Postgres is told to avoid scans. The plans must be good on one that is not.
  await sql`alter database ${sql(sql.options.database)} set enable_seqscan = on`;
  await fill(sql, 100_000);
  await sql`select pg_stat_force_next_flush()`;

  // A connection reports what it has read when it closes.
  const rowsRead = async () => {
    await expect
      .poll(
        () =>
          sql`select from pg_stat_activity where datname = current_database() and application_name like 'sepal%'`,
      )
      .toHaveLength(0);
    return (
      await sql`select sum(seq_tup_read + coalesce(idx_tup_fetch, 0))::int as rows from pg_stat_user_tables`
    )[0].rows;
  };
  for (const name of Object.keys(workOn(filled))) {
    const before = await rowsRead();
    const server = await start();
    await workOn(server)[name]();
    await server.close();
    expect((await rowsRead()) - before, name).toBeLessThan(name === "retention round" ? 3000 : 1000);
  }
});

test("uploads never read through all that their sender owns, even before any statistics exist", async () => {
  const server = await startSepal();
  for (let batch = 0; batch < 100; batch++) {
    const files = Array.from({ length: 20 }, (_, i) => `file ${batch} ${i}`);
    const headers = { authorization: alice.token("upload", files.map(sha256)) };
    await Promise.all(
      files.map((body) => verdict(server.fetch("/upload", { method: "PUT", body, headers }))),
    );
  }
  await server.close();
  const sql = postgres(server.options.databaseUrl, { max: 1 });
  onTestFinished(() => sql.end());
  await expect
    .poll(() => sql`select from pg_stat_user_tables where relname = 'ownerships' and n_tup_ins = 2000`)
    .toHaveLength(1);
  expect(
    await sql`select idx_scan::int from pg_stat_user_indexes where indexrelname = 'ownerships_by_owner'`,
  ).toEqual([{ idx_scan: 0 }]);
  const [{ rows }] =
    await sql`select (seq_tup_read + idx_tup_fetch)::int as rows from pg_stat_user_tables where relname = 'ownerships'`;
  expect(rows).toBeLessThan(2000 * 20);
});
