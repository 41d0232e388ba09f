import { sql } from "drizzle-orm";
import type { Queries } from "../db/connection.ts";
import { inSeconds } from "../db/fragments.ts";
import { keyset, type Page } from "../db/paging.ts";
import { auditLog } from "../db/schema.ts";
import type { LogRow } from "../protocol/admin.ts";

/** Who did what to what, and why. */
export type AuditEntry = Omit<LogRow, "time" | "cursor" | "owners"> & Partial<Pick<LogRow, "owners">>;

export async function audit(db: Queries, entry: AuditEntry): Promise<void> {
  await db.insert(auditLog).values(entry);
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
  if (added.length === 0) await audit(tx, entry);
}

export function listAuditLog(db: Queries, page: Page): Promise<LogRow[]> {
  const { cursor, pageOf } = keyset(page, auditLog.id);
  const { actor, action, target, reason, owners } = auditLog;
  const rows = db
    .select({ time: inSeconds(auditLog.at), actor, action, target, reason, owners, cursor })
    .from(auditLog);
  return pageOf(rows);
}
