import { and, eq, sql } from "drizzle-orm";
import type { Pubkey } from "../base/ids.ts";
import type { Queries } from "../db/connection.ts";
import { fromNow, inSeconds } from "../db/fragments.ts";
import { keyset, type Page } from "../db/paging.ts";
import { accounts, purchases } from "../db/schema.ts";
import { isOverQuota } from "../policy/accounts.ts";
import { boughtBy, IS_RUNNING } from "../policy/bought-space.ts";

const RECENT_DAYS = 30;
const DAY_MS = 86_400_000;

export interface Income {
  /** Ever, and in the last 30 days. */
  msats: number;
  recentMsats: number;
  purchases: number;
  /** The space that is running now, and the number of keys that have some. */
  bytes: number;
  buyers: number;
  /** The latest days on which anything was paid, newest first. */
  days: { day: string; msats: number }[];
}

export async function readIncome(db: Queries): Promise<Income> {
  const isRecent = sql`paid_at > ${fromNow(-RECENT_DAYS * DAY_MS)}`;
  const [[sums], days] = await Promise.all([
    db.execute<Omit<Income, "days">>(sql`
      select coalesce(sum(msats), 0)::float8 as msats, coalesce(sum(msats) filter (where ${isRecent}), 0)::float8 as "recentMsats",
        count(*)::int as purchases, coalesce(sum(bytes) filter (where ${IS_RUNNING}), 0)::float8 as bytes,
        count(distinct pubkey) filter (where ${IS_RUNNING})::int as buyers
      from sepal.purchases`),
    db.execute<Income["days"][number]>(sql`
      select (paid_at at time zone 'UTC')::date::text as day, sum(msats)::float8 as msats
      from sepal.purchases where ${isRecent} group by 1 order by 1 desc`),
  ]);
  return { ...(sums as Omit<Income, "days">), days: [...days] };
}

export interface Purchase {
  time: number;
  pubkey: Pubkey;
  via: "invoice" | "zap";
  msats: number;
  bytes: number;
  /** Null for a zap that waits for room. */
  starts: number | null;
  ends: number | null;
  paymentHash: string;
  cursor: string;
}

/** Newest first. */
export function listPurchases(db: Queries, page: Page & { pubkey?: Pubkey }): Promise<Purchase[]> {
  const { pubkey, via, msats, bytes, paymentHash, paidAt, startsAt, endsAt } = purchases;
  const { cursor, after, order } = keyset(page, paidAt, paymentHash);
  return db
    .select({
      time: inSeconds(paidAt),
      pubkey,
      via,
      msats,
      bytes,
      starts: inSeconds(startsAt),
      ends: inSeconds(endsAt),
      paymentHash,
      cursor,
    })
    .from(purchases)
    .where(and(page.pubkey && eq(pubkey, page.pubkey), after))
    .orderBy(...order)
    .limit(page.limit);
}

/** Accounts that own more than they may, now that space which they bought has ended. Largest first. */
export function listLapsed(
  db: Queries,
  serverDefault: number,
  page: Page,
): Promise<
  { pubkey: Pubkey; used: number; quota: number | null; bought: number; ended: number; cursor: string }[]
> {
  const { pubkey, used, quota } = accounts;
  const { cursor, after, order } = keyset(page, used, pubkey);
  const former = sql`(select pubkey, max(ends_at) as ended from sepal.purchases where ends_at <= now() group by pubkey) former`;
  return db
    .select({
      pubkey,
      used,
      quota,
      bought: boughtBy(sql`accounts.pubkey`),
      ended: inSeconds(sql`former.ended`),
      cursor,
    })
    .from(accounts)
    .innerJoin(former, sql`former.pubkey = accounts.pubkey`)
    .where(and(isOverQuota(serverDefault), after))
    .orderBy(...order)
    .limit(page.limit);
}
