import { type Column, type SQL, sql } from "drizzle-orm";
import type { Queries } from "./connection.ts";
import { fromNow } from "./fragments.ts";

/**
 * Keeps a table small. Of the rows that meet `condition`, it deletes those whose `time` is too long ago, and all but the
 * newest `count`. Rows that someone is using are left for the next call. It gives the number that went.
 */
export async function forgetOld(
  db: Queries,
  time: Column,
  kept: { milliseconds: number; count: number },
  condition: SQL = sql`true`,
): Promise<number> {
  const { table } = time;
  const gone = await db.execute(sql`
    delete from ${table} where ctid = any(array(
      select ctid from ${table} where ${condition} and ${time} <= greatest(
        ${fromNow(-kept.milliseconds)},
        (select ${time} from ${table} where ${condition} order by ${time} desc offset ${kept.count} limit 1))
      for update skip locked)) returning true`);
  return gone.length;
}
