import { and, eq, getTableColumns, isNotNull, isNull, sql } from "drizzle-orm";
import type { Pubkey } from "../base/ids.ts";
import type { Queries } from "../db/connection.ts";
import { array, isAnyOf } from "../db/fragments.ts";
import { keyset, type Page } from "../db/paging.ts";
import { accounts } from "../db/schema.ts";

export type Account = typeof accounts.$inferSelect;

/** A change in what an account owns; negative for a refund. */
export interface Charge {
  pubkey: Pubkey;
  used: number;
  files: number;
}

/** Must run in the transaction that adds or ends the ownerships, so that usage is always their sum. */
export async function charge(tx: Queries, charges: Charge[]): Promise<void> {
  if (charges.length === 0) return;
  await tx.execute(sql`
    insert into sepal.accounts (pubkey, used, files)
    select pubkey, sum(used), sum(files)
    from unnest(
      ${array(
        charges.map(({ pubkey }) => pubkey),
        "text",
      )},
      ${array(
        charges.map(({ used }) => used),
        "bigint",
      )},
      ${array(
        charges.map(({ files }) => files),
        "integer",
      )}
    ) as charges (pubkey, used, files)
    group by pubkey
    on conflict (pubkey) do update set used = accounts.used + excluded.used, files = accounts.files + excluded.files`);
}

/** Keys are endless, so one that owns nothing, and that no admin has dealt with, leaves no row. */
export async function dropEmptyAccounts(tx: Queries, pubkeys: Pubkey[]): Promise<void> {
  if (pubkeys.length === 0) return;
  const isEmpty = and(eq(accounts.files, 0), isNull(accounts.quota), isNull(accounts.status));
  await tx.delete(accounts).where(and(isAnyOf(accounts.pubkey, pubkeys), isEmpty));
}

export async function findAccount(db: Queries, pubkey: Pubkey): Promise<Account | undefined> {
  const [account] = await db.select().from(accounts).where(eq(accounts.pubkey, pubkey));
  return account;
}

const NO_LIMIT = -1;

/** An account's quota in bytes, which may be infinite. */
export function quotaOf(account: { quota: number | null } | undefined, serverDefault: number): number {
  return account?.quota === NO_LIMIT ? Number.POSITIVE_INFINITY : (account?.quota ?? serverDefault);
}

/** `null` goes back to the server's default. */
export async function setQuota(tx: Queries, pubkey: Pubkey, bytes: number | null): Promise<void> {
  const quota = bytes === Number.POSITIVE_INFINITY ? NO_LIMIT : bytes;
  await tx
    .insert(accounts)
    .values({ pubkey, quota })
    .onConflictDoUpdate({ target: accounts.pubkey, set: { quota } });
}

export type Status = "allowed" | "banned";

/** An account has one status at most, so allowing a banned key lifts the ban, and the reverse. */
export async function setStatus(
  tx: Queries,
  pubkey: Pubkey,
  status: Status,
  reason: string | null,
): Promise<void> {
  await tx
    .insert(accounts)
    .values({ pubkey, status, reason })
    .onConflictDoUpdate({ target: accounts.pubkey, set: { status, reason } });
}

/** It answers whether the account had that status. */
export async function clearStatus(tx: Queries, pubkey: Pubkey, status: Status): Promise<boolean> {
  const cleared = await tx
    .update(accounts)
    .set({ status: null, reason: null })
    .where(and(eq(accounts.pubkey, pubkey), eq(accounts.status, status)))
    .returning();
  return cleared.length > 0;
}

export function listByStatus(
  db: Queries,
  status: Status,
  page: Page,
): Promise<{ pubkey: Pubkey; reason: string | null; cursor: string }[]> {
  const { cursor, after, order } = keyset(page, accounts.pubkey);
  const hasStatus = and(isNotNull(accounts.status), eq(accounts.status, status));
  return db
    .select({ pubkey: accounts.pubkey, reason: accounts.reason, cursor })
    .from(accounts)
    .where(and(hasStatus, after))
    .orderBy(...order)
    .limit(page.limit);
}

/** Largest first. */
export function listAccounts(
  db: Queries,
  page: Page & { pubkey?: Pubkey },
): Promise<(Account & { cursor: string })[]> {
  const { cursor, after, order } = keyset(page, accounts.used, accounts.pubkey);
  return db
    .select({ ...getTableColumns(accounts), cursor })
    .from(accounts)
    .where(and(page.pubkey && eq(accounts.pubkey, page.pubkey), after))
    .orderBy(...order)
    .limit(page.limit);
}
