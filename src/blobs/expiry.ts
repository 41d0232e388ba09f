import { and, lte, type SQL, sql } from "drizzle-orm";
import type { Catalogue } from "../db/catalogue.ts";
import { NOW } from "../db/fragments.ts";
import { keyset } from "../db/paging.ts";
import { ownerships } from "../db/schema.ts";
import { endsAt } from "../policy/retention.ts";
import type { RetentionRule } from "../settings/rules.ts";
import { among, endOwnerships } from "./release.ts";

const ROWS_PER_ROUND = 500;

const ROWS_PER_RETENTION_ROUND = 2000;

/**
 * Walks all ownerships, a stretch in each round, and ends those that the retention rules no longer keep.
 * A round answers whether the walk has further to go.
 */
export function applyRetention(catalogue: Catalogue, rules: RetentionRule[]): () => Promise<boolean> {
  const isDue = sql<boolean | null>`${endsAt(rules)} <= now()`;
  let place: string | undefined;
  return async () => {
    const page = { limit: ROWS_PER_RETENTION_ROUND, cursor: place };
    const { cursor, after, order } = keyset(page, ownerships.sha256, ownerships.pubkey);
    const rows = await catalogue.db
      .select({ sha256: ownerships.sha256, pubkey: ownerships.pubkey, isDue, cursor })
      .from(ownerships)
      .where(after)
      .orderBy(...order)
      .limit(page.limit);
    await endIfStill(
      catalogue,
      rows.filter((row) => row.isDue),
      isDue,
    );
    place = rows[page.limit - 1]?.cursor;
    return place !== undefined;
  };
}

/** The condition is checked again, since an upload may have renewed an ownership meanwhile. */
async function endIfStill(
  catalogue: Catalogue,
  keys: Parameters<typeof among>[0],
  isDue: SQL,
): Promise<void> {
  if (keys.length > 0) await catalogue.write((write) => endOwnerships(write, and(among(keys), isDue) as SQL));
}

/** One round of ending the ownerships whose own expiry has come. It answers whether more are waiting. */
export async function expire(catalogue: Catalogue): Promise<boolean> {
  const isDue = lte(ownerships.expiresAt, NOW);
  const due = await catalogue.db
    .select({ sha256: ownerships.sha256, pubkey: ownerships.pubkey })
    .from(ownerships)
    .where(isDue)
    .orderBy(ownerships.expiresAt)
    .limit(ROWS_PER_ROUND);
  await endIfStill(catalogue, due, isDue);
  return due.length === ROWS_PER_ROUND;
}
