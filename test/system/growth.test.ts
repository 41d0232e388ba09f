import postgres from "postgres";
import { expect, onTestFinished, test } from "vitest";
import { fill, workOn } from "../../bench/large-catalogue.mjs";
import { startSepal } from "../support/sepal.ts";

test("with 100,000 blobs, no request and no background round scans a table", async () => {
  const filled = await startSepal({ list: "public" }, { sweep: 3_600_000 });
  await filled.close();
  const sql = postgres(filled.options.databaseUrl, { max: 1, onnotice() {} });
  onTestFinished(() => sql.end());
  await fill(sql, 100_000);
  await sql`select pg_stat_force_next_flush()`;

  // A connection reports what it has read when it closes.
  const rowsRead = async () => {
    await expect
      .poll(
        () =>
          sql`select from pg_stat_activity where datname = current_database() and application_name = 'sepal'`,
      )
      .toHaveLength(0);
    return (
      await sql`select sum(seq_tup_read + coalesce(idx_tup_fetch, 0))::int as rows from pg_stat_user_tables`
    )[0].rows;
  };
  for (const name of Object.keys(workOn(filled))) {
    const before = await rowsRead();
    const server = await startSepal(filled.options, { sweep: 3_600_000 });
    await workOn(server)[name]();
    await server.close();
    expect((await rowsRead()) - before, name).toBeLessThan(name === "retention round" ? 3000 : 1000);
  }
});
