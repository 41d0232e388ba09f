import { desc, sql } from "drizzle-orm";
import type { Queries } from "../db/connection.ts";
import { dailyTotals } from "../db/schema.ts";

export interface Totals {
  uploads: number;
  ownerships: number;
  blobs: number;
  bytes: number;
}

/** Must run in the transaction that makes the change. */
export async function addToTotals(tx: Queries, change: Partial<Totals>): Promise<void> {
  const { uploads = 0, ownerships = 0, blobs = 0, bytes = 0 } = change;
  if (uploads === 0 && ownerships === 0 && blobs === 0) return;
  await tx.execute(sql`
    insert into sepal.daily_totals as t (day, uploads, ownerships, blobs, bytes)
    values ((now() at time zone 'UTC')::date, ${uploads}, ${ownerships}, ${blobs}, ${bytes})
    on conflict (day) do update
    set uploads = t.uploads + excluded.uploads, ownerships = t.ownerships + excluded.ownerships,
      blobs = t.blobs + excluded.blobs, bytes = t.bytes + excluded.bytes`);
}

/** All uploads ever, and what is in the store now, variants included. */
export async function readTotals(db: Queries): Promise<Totals> {
  const sum = (name: keyof Totals) => sql`coalesce(sum(${dailyTotals[name]}), 0)`.mapWith(Number);
  const [totals] = await db
    .select({
      uploads: sum("uploads"),
      ownerships: sum("ownerships"),
      blobs: sum("blobs"),
      bytes: sum("bytes"),
    })
    .from(dailyTotals);
  return totals as Totals;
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
