import { desc, sql } from "drizzle-orm";
import type { Queries } from "../db/connection.ts";
import type { Totals, Usage } from "../db/ledger.ts";
import { dailyTotals } from "../db/schema.ts";
import { type StatementRunner, statement } from "../db/statement.ts";
import { KEPT_FOR_BUYERS } from "./bought-space.ts";

const sums = statement<Totals>(sql`
  select coalesce(sum(uploads), 0)::float8 as uploads, coalesce(sum(ownerships), 0)::float8 as ownerships,
    coalesce(sum(blobs), 0)::float8 as blobs, coalesce(sum(bytes), 0)::float8 as bytes
  from sepal.daily_totals`);

/** All uploads ever, and what is in the store now, variants included. */
export async function readTotals(db: StatementRunner): Promise<Totals> {
  return (await db.run(sums))[0] as Totals;
}

export interface ServerUsage extends Usage {
  /** Bytes that are sold, and not yet used. */
  kept: number;
}

const usage = statement<ServerUsage>(sql`
  select (stored.bytes + unfinished.bytes)::float8 as used, (stored.files + unfinished.files)::float8 as files,
    ${KEPT_FOR_BUYERS}::float8 as kept
  from (select coalesce(sum(bytes), 0) as bytes, coalesce(sum(ownerships), 0) as files from sepal.daily_totals) stored,
    (select coalesce(sum(held), 0) as bytes, coalesce(sum(parts), 0) as files from sepal.unfinished_uploads) unfinished`);

/** What counts against the server's total size: blobs and their ownerships, and the parts of unfinished uploads. */
export async function readServerUsage(db: StatementRunner): Promise<ServerUsage> {
  return (await db.run(usage))[0] as ServerUsage;
}

/** The latest days on which anything changed, newest first: that day's uploads, and the bytes stored at its end. */
export function readHistory(
  db: Queries,
  days: number,
): Promise<{ day: string; uploads: number; bytes: number }[]> {
  const bytes = sql`sum(${dailyTotals.bytes}) over (order by ${dailyTotals.day})`.mapWith(Number);
  return db
    .select({ day: dailyTotals.day, uploads: dailyTotals.uploads, bytes })
    .from(dailyTotals)
    .orderBy(desc(dailyTotals.day))
    .limit(days);
}
