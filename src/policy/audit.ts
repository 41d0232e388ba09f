import { sql } from "drizzle-orm";
import type { Catalogue } from "../db/catalogue.ts";
import type { Queries } from "../db/connection.ts";
import { inSeconds } from "../db/fragments.ts";
import { keyset, type Page } from "../db/paging.ts";
import { auditLog } from "../db/schema.ts";
import type { Write } from "../db/write.ts";

/** Who did what to what, and why. */
export interface AuditEntry {
  actor: string;
  action: string;
  target: string;
  reason: string | null;
}

/** Does an admin's action and records it in one transaction, so that neither can exist without the other. No other write runs meanwhile. */
export function audited<T>(
  catalogue: Catalogue,
  entry: AuditEntry,
  work: (write: Write) => Promise<T>,
): Promise<T> {
  return catalogue.writeAlone(async (write) => {
    await write.tx.insert(auditLog).values(entry);
    return work(write);
  });
}

/** Records what retention has removed, in sum: it adds to the last entry while that is its own and under an hour old. */
export async function auditRemovals(tx: Queries, count: number, rules: string): Promise<void> {
  if (count === 0) return;
  const entry = { actor: "retention", action: "remove", target: `uploads: ${count}`, reason: rules };
  const added = await tx.execute(sql`
    update sepal.audit_log
    set target = 'uploads: ' || (split_part(target, ' ', 2)::bigint + ${count})
    where id = (select max(id) from sepal.audit_log)
      and actor = ${entry.actor} and reason = ${rules} and at > now() - interval '1 hour'
    returning id`);
  if (added.length === 0) await tx.insert(auditLog).values(entry);
}

export function listAuditLog(
  db: Queries,
  page: Page,
): Promise<(AuditEntry & { time: number; cursor: string })[]> {
  const { cursor, after, order } = keyset(page, auditLog.id);
  const { actor, action, target, reason } = auditLog;
  return db
    .select({ time: inSeconds(auditLog.at), actor, action, target, reason, cursor })
    .from(auditLog)
    .where(after)
    .orderBy(...order)
    .limit(page.limit);
}
