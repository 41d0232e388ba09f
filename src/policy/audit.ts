import type { Catalogue, Write } from "../db/catalogue.ts";
import type { Queries } from "../db/connection.ts";
import { inSeconds } from "../db/fragments.ts";
import { keyset, type Page } from "../db/paging.ts";
import { auditLog } from "../db/schema.ts";

/** Who did what to what, and why. */
export interface Deed {
  actor: string;
  action: string;
  target: string;
  reason: string | null;
}

/** Does an admin's deed and records it in one transaction, so that neither can exist without the other. */
export function audited<T>(catalogue: Catalogue, deed: Deed, work: (write: Write) => Promise<T>): Promise<T> {
  return catalogue.write(async (write) => {
    await write.tx.insert(auditLog).values(deed);
    return work(write);
  });
}

export function listAuditLog(db: Queries, page: Page): Promise<(Deed & { time: number; cursor: string })[]> {
  const { cursor, after, order } = keyset(page, auditLog.id);
  const { actor, action, target, reason } = auditLog;
  return db
    .select({ time: inSeconds(auditLog.at), actor, action, target, reason, cursor })
    .from(auditLog)
    .where(after)
    .orderBy(...order)
    .limit(page.limit);
}
