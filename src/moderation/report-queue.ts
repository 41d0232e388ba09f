import { and, eq, type SQL, sql } from "drizzle-orm";
import { ANONYMOUS, hashesOf, type Sha256 } from "../base/ids.ts";
import { type DescribedBlob, hasRow, isHiddenHash, isLive, isOwned, shownColumns } from "../blobs/blob.ts";
import type { Catalogue } from "../db/catalogue.ts";
import { LOCKS, type Queries } from "../db/connection.ts";
import { array, fromNow, inSeconds, isAnyOf } from "../db/fragments.ts";
import { keyset, type Page } from "../db/paging.ts";
import { blobs, reports } from "../db/schema.ts";
import type { OpenReports, ReportRow } from "../protocol/admin.ts";
import { shownUploads } from "./uploaders.ts";

/** How long a closed report keeps its event, unless its blob is hidden, and how long a report outlasts a blob that was not taken down. */
export const REPORT_KEPT_MS = 30 * 86_400_000;

const SHOWN_PER_BLOB = 20;
const ROWS_PER_ROUND = 500;
const MAX_COUNTED = 10_000;

/** Whether the queue shows a hash. A variant is reported as its source, unless it is shared. */
export function isReportable(sha256: SQL): SQL<boolean> {
  const isWithheld = hasRow(sql`sepal.withheld_uploads w where w.sha256 = blobs.sha256`);
  return sql`coalesce(
    (select ${isOwned} or ${isWithheld} or (is_shared and ${isLive}) from sepal.blobs where blobs.sha256 = ${sha256}), false)`;
}

/** Filing and tidying take turns across all nodes, which makes the bounds on reports exact. */
export function withReportsLocked<T>({ db }: Catalogue, work: (tx: Queries) => Promise<T>): Promise<T> {
  return db.transaction(async (tx) => {
    await tx.execute(sql`
      select set_config('idle_in_transaction_session_timeout', '5s', true),
             pg_advisory_xact_lock(${LOCKS.reports[0]}, ${LOCKS.reports[1]})`);
    return work(tx);
  });
}

export async function closeReports(tx: Queries, hashes: Sha256[]): Promise<number> {
  const closed = await tx
    .update(reports)
    .set({ isOpen: false, address: null, reviewAfter: fromNow(REPORT_KEPT_MS) })
    .where(and(isAnyOf(reports.sha256, hashes), sql`${reports.isOpen}`))
    .returning({ sha256: reports.sha256 });
  return closed.length;
}

/** One round of dropping old events, and the reports of blobs that have gone. It answers whether more are waiting. */
export async function tidyReports(catalogue: Catalogue): Promise<boolean> {
  const due = sql`review_after <= now() order by review_after limit ${ROWS_PER_ROUND}`;
  if ((await catalogue.db.execute(sql`select from sepal.reports where ${due}`)).length === 0) return false;
  return (await withReportsLocked(catalogue, (tx) => review(tx, due))) === ROWS_PER_ROUND;
}

/** Drops an address's reports of blobs that have gone, which no admin can see or close. It gives their number. */
export function dropUnseenReports(tx: Queries, address: string): Promise<number> {
  return review(tx, sql`address = ${address} and not ${isReportable(sql`reports.sha256`)}`);
}

/** Of some reports, keeps only what is still of use. It gives the number that it looked at. */
async function review(tx: Queries, which: SQL): Promise<number> {
  const reviewed = await tx.execute<{ sha256: Sha256; eventId: string | null }>(sql`
      with due as (
        select sha256, reporter, event_id,
          exists (select from sepal.hash_bans b where b.sha256 = reports.sha256) as is_banned,
          ${isReportable(sql`reports.sha256`)} as is_here, ${isHiddenHash(sql`reports.sha256`)} as is_hidden
        from sepal.reports where ${which} for update skip locked
      ), gone as (
        delete from sepal.reports r using due
        where (r.sha256, r.reporter) = (due.sha256, due.reporter) and not is_banned and not is_here
      ), kept as (
        update sepal.reports r
        set event_id = case when (is_open or is_hidden) and is_here then r.event_id end,
          note = case when r.source <> 'notice' or ((r.is_open or is_hidden) and is_here) then r.note end,
          address = case when is_here then r.address end,
          review_after = case when is_here then ${fromNow(REPORT_KEPT_MS)} end
        from due where (r.sha256, r.reporter) = (due.sha256, due.reporter) and (is_banned or is_here)
      )
      select sha256, event_id as "eventId" from due`);
  const events = reviewed.flatMap(({ eventId }) => eventId ?? []);
  const hashes = hashesOf(reviewed);
  await tx.execute(sql`
      delete from sepal.report_events e where id = any(${array(events, "text")})
      and not exists (select from sepal.reports where event_id = e.id)`);
  // The collector left these for the reports' sake.
  await tx.execute(sql`
      with gone as (
        select hash from unnest(${array(hashes, "text")}) as hash
        where not exists (select from sepal.reports where sha256 = hash) and not exists (select from sepal.blobs where sha256 = hash)
      ), pictures as (delete from sepal.pictures where sha256 = any(array(select hash from gone)))
      delete from sepal.optimisations where result = any(array(select hash from gone))`);
  return reviewed.length;
}

export type ReportedBlob = DescribedBlob &
  Pick<ReportRow, "uploads" | "count" | "since" | "reports" | "cursor">;

/** Blobs with open reports, the most recently reported first. */
export function listReported(db: Queries, page: Page): Promise<ReportedBlob[]> {
  const { cursor, pageOf } = keyset(page, reports.reportedAt, reports.sha256);
  const open = sql`sepal.reports r where r.sha256 = blobs.sha256 and r.is_open`;
  // As one condition on the report, this leaves the planner nothing to do but walk the index and stop at the limit.
  const isLatest = sql`(
    select r.reporter = reports.reporter and ${isReportable(sql`r.sha256`)}
    from sepal.reports r where r.sha256 = reports.sha256 and r.is_open order by r.reported_at desc, r.reporter limit 1)`;
  const rows = db
    .select({
      ...shownColumns,
      uploads: shownUploads,
      since: inSeconds(sql`(select min(r.reported_at) from ${open})`),
      count: sql<number>`(select count(*)::int from ${open})`,
      reports: sql<ReportedBlob["reports"]>`(select json_agg(latest) from (
        select case when r.source is null then r.reporter else ${ANONYMOUS} end as reporter, r.source, r.type,
          coalesce(r.note, (select content from sepal.report_events where id = r.event_id), '') as content,
          floor(extract(epoch from r.reported_at)) as time,
          (select json_build_object('name', event::json -> 'name', 'contact', event::json -> 'contact')
            from sepal.report_events where id = r.event_id and r.source = 'notice') as sender
        from ${open} order by r.source is distinct from 'notice', r.reported_at desc limit ${SHOWN_PER_BLOB}) as latest)`,
      cursor,
    })
    .from(reports)
    .innerJoin(blobs, eq(blobs.sha256, reports.sha256));
  return pageOf(rows, sql`${reports.isOpen}`, isLatest);
}

/** How much is in the queue. It stops counting at so many reports, and `isMore` then says so. */
export async function countReported(db: Queries): Promise<OpenReports> {
  const [counts] = await db.execute<{ reports: number; notices: number; blobs: number }>(sql`
    select count(*)::int as reports, count(distinct reporter) filter (where source = 'notice')::int as notices,
      count(distinct sha256)::int as blobs from (
      select sha256, source, reporter from sepal.reports where is_open and ${isReportable(sql`reports.sha256`)} limit ${MAX_COUNTED}) as open`);
  const { reports = 0, notices = 0, blobs = 0 } = counts ?? {};
  return { reports, notices, blobs, isMore: reports === MAX_COUNTED };
}
