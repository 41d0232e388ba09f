import { type SQL, sql } from "drizzle-orm";
import { Refusal } from "../base/errors.ts";
import type { Pubkey, Sha256 } from "../base/ids.ts";
import type { Queries } from "../db/connection.ts";
import { forgetOld } from "../db/forget.ts";
import { endedOwnerships } from "../db/schema.ts";

// A list's cursor is the hash of a blob in it, and apps delete a page before they ask for the next.

const REMEMBERED = { milliseconds: 3_600_000, count: 100_000 };

/** A statement that remembers the place of each row of `ended`, which has an ownership's columns. */
export function rememberPlaces(ended: SQL): SQL {
  return sql`
    insert into sepal.ended_ownerships (sha256, pubkey, uploaded_at) select sha256, pubkey, uploaded_at from ${ended}
    on conflict (sha256, pubkey) do update set uploaded_at = excluded.uploaded_at, ended_at = now()`;
}

/** The upload time at which a cursor stands. It travels as text, since a Date would lose its microseconds. */
export async function placeOf(db: Queries, pubkey: Pubkey, cursor: Sha256): Promise<SQL> {
  const timeIn = (table: SQL): SQL =>
    sql`(select uploaded_at from ${table} where sha256 = ${cursor} and pubkey = ${pubkey})`;
  const [{ time } = {}] = await db.execute<{ time?: string | null }>(sql`
    select coalesce(${timeIn(sql`sepal.ownerships`)}, ${timeIn(sql`sepal.ended_ownerships`)})::text as time`);
  if (!time) throw new Refusal("malformed", "The cursor is not a blob in this list. Start again without it.");
  return sql`${time}::text::timestamptz`;
}

export function forgetOldPlaces(db: Queries): Promise<number> {
  return forgetOld(db, endedOwnerships.endedAt, REMEMBERED);
}
