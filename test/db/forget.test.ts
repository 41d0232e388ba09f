import { sql } from "drizzle-orm";
import { expect, test } from "vitest";
import { forgetOld } from "../../src/db/forget.ts";
import { uploadOutcomes } from "../../src/db/schema.ts";
import { startSepal } from "../support/sepal.ts";

test.each([
  ["by age", { milliseconds: 150_000, count: 10 }, undefined, "1,2"],
  ["by count", { milliseconds: 3_600_000, count: 3 }, undefined, "1,2,3"],
  ["only among those named", { milliseconds: 3_600_000, count: 1 }, sql`sha256 in ('2', '3', '4')`, "1,2,5"],
])("forgets the oldest rows %s", async (_, kept, condition, left) => {
  const server = await startSepal();
  await server.sql`
    insert into sepal.upload_outcomes (pubkey, sha256, optimise, ended_at)
    select 'someone', n, 'never', now() - n * interval '1 minute' from generate_series(1, 5) n`;
  await forgetOld(server.core.catalogue.db, uploadOutcomes.endedAt, kept, condition);
  const rows = await server.sql`select sha256 from sepal.upload_outcomes order by 1`;
  expect(rows.map(({ sha256 }) => sha256).join()).toBe(left);
});
