import { lte } from "drizzle-orm";
import type { Catalogue } from "../../db/catalogue.ts";
import { NOW } from "../../db/fragments.ts";
import { ownerships } from "../../db/schema.ts";
import { endEach } from "./release.ts";

const ROWS_PER_ROUND = 500;

/** One round of ending the ownerships whose own expiry has come. It answers whether more are waiting. */
export async function expire(catalogue: Catalogue): Promise<boolean> {
  const isDue = lte(ownerships.expiresAt, NOW);
  const due = await catalogue.db
    .select({ sha256: ownerships.sha256, pubkey: ownerships.pubkey })
    .from(ownerships)
    .where(isDue)
    .orderBy(ownerships.expiresAt)
    .limit(ROWS_PER_ROUND);
  // The condition is checked again, since an upload may have renewed an ownership meanwhile.
  if (due.length > 0) await endEach(catalogue, due, isDue);
  return due.length === ROWS_PER_ROUND;
}
