import { sql } from "drizzle-orm";
import type { Pubkey } from "../../base/ids.ts";
import { isHiddenHash } from "../../blobs/blob.ts";
import type { Catalogue } from "../../db/catalogue.ts";
import type { Queries } from "../../db/connection.ts";
import { array, isAnyOf } from "../../db/fragments.ts";
import { ownedBy, reportEvents } from "../../db/schema.ts";
import { NOTICE_TYPES } from "../../moderation/notices.ts";
import { withReportsLocked } from "../../moderation/report-queue.ts";
import { removeUploadsOf } from "../../moderation/takedown.ts";
import { isShared } from "../../moderation/uploaders.ts";
import type { ErasureResult } from "../../protocol/admin.ts";
import { namesKey } from "./record.ts";

/** What only serves the key itself. Its recent deletes stay for their week, to stop its uploads in flight. */
const FORGOTTEN = ["transcodes", "upload_outcomes", "ended_ownerships", "pull_cursors", "pulled_files"];

/**
 * Ends a key's ownerships, forgets the rest, and gives the number of those. It can be run again if it is interrupted.
 * `erasedAt` is for one that a restore does over.
 */
export async function erase(catalogue: Catalogue, pubkey: Pubkey, erasedAt?: string): Promise<number> {
  const removed = await removeUploadsOf(catalogue, pubkey);
  await withReportsLocked(catalogue, async (tx) => {
    await forgetReporter(tx, pubkey);
    for (const table of FORGOTTEN)
      await tx.execute(sql`delete from sepal.${sql.identifier(table)} where pubkey = ${pubkey}`);
    await tx.execute(sql`update sepal.invoices set address = null where pubkey = ${pubkey}`);
    // One that has uploaded again meanwhile needs its row.
    await tx.execute(sql`
      delete from sepal.accounts where pubkey = ${pubkey} and files = 0 and status is distinct from 'banned'`);
    await tx.execute(sql`update sepal.accounts set quota = null where pubkey = ${pubkey}`);
    // Last, so that a backup which has this has all of the above.
    await tx.execute(sql`
      insert into sepal.erasures (pubkey, erased_at) values (${pubkey}, coalesce(${erasedAt ?? null}::text::timestamptz, now()))
      on conflict (pubkey) do update set erased_at = excluded.erased_at`);
  });
  return removed;
}

/** A file stays in the queue, though nothing says who has reported it, or in which words. */
async function forgetReporter(tx: Queries, pubkey: Pubkey): Promise<void> {
  const events = await tx.execute<{ id: string }>(sql`
    select distinct event_id as id from sepal.reports where reporter = ${pubkey} and event_id is not null`);
  await tx.execute(sql`
    update sepal.reports
    set reporter = encode(sha256(uuid_send(gen_random_uuid())), 'hex'), source = 'erased', event_id = null, address = null,
      type = case when type = any(${array(NOTICE_TYPES, "text")}) then type end
    where reporter = ${pubkey} and source is null`);
  const ids = events.map(({ id }) => id);
  await tx.delete(reportEvents).where(isAnyOf(reportEvents.id, ids));
}

/** What an erasure will leave. */
export async function countKept(db: Queries, pubkey: Pubkey): Promise<ErasureResult["kept"]> {
  const [kept] = await db.execute<ErasureResult["kept"]>(sql`
    select (select count(*)::int from sepal.withheld_uploads where pubkey = ${pubkey}) as hidden,
      (select count(*)::int from sepal.ownerships
        where ${ownedBy(pubkey)} and ${isShared} and not ${isHiddenHash(sql`ownerships.sha256`)}) as shared,
      (select count(*)::int from (
        select from sepal.purchases where pubkey = ${pubkey}
        union all select from sepal.invoices where pubkey = ${pubkey}
        union all select from sepal.zap_claims where pubkey = ${pubkey}) as all_payments) as payments,
      (select count(*)::int from sepal.audit_log where ${namesKey(pubkey)}) as "logEntries",
      exists (select from sepal.accounts where pubkey = ${pubkey} and status = 'banned') as "isBanned"`);
  return kept as ErasureResult["kept"];
}
