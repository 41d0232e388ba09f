import { and, eq, getTableColumns, isNotNull } from "drizzle-orm";
import type { Pubkey } from "../base/ids.ts";
import type { Queries } from "../db/connection.ts";
import { keyset, type Page } from "../db/paging.ts";
import { accounts } from "../db/schema.ts";

export type Account = typeof accounts.$inferSelect;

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
