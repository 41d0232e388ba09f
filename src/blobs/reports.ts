import { and, eq, sql } from "drizzle-orm";
import { Refusal } from "../base/errors.ts";
import { type Pubkey, parseSha256, type Sha256 } from "../base/ids.ts";
import { withoutNul } from "../base/text.ts";
import type { Queries } from "../db/connection.ts";
import { array, isAnyOf } from "../db/fragments.ts";
import { keyset, type Page } from "../db/paging.ts";
import { blobs, reports } from "../db/schema.ts";
import type { SignedEvent } from "../nostr/event.ts";
import { type Blob, blobColumns, type Previews, previewColumns } from "./blob.ts";

const MAX_BLOBS = 100;
const MAX_TYPE_LENGTH = 64;
const SHOWN_PER_BLOB = 20;

/** Files a NIP-56 event against the blobs that it names. A reporter counts once for a blob, even after a dismissal. */
export async function fileReport(db: Queries, event: SignedEvent): Promise<void> {
  const named = event.tags.flatMap(([tag, value, type]) => {
    const sha256 = tag === "x" ? parseSha256(value) : undefined;
    return sha256 ? [{ sha256, type: type ? withoutNul(type).slice(0, MAX_TYPE_LENGTH) : null }] : [];
  });
  if (named.length === 0 || named.length > MAX_BLOBS) {
    throw new Refusal(
      "malformed",
      `A report needs from 1 to ${MAX_BLOBS} x tags, each with a blob's SHA-256.`,
    );
  }
  // A hash in a post may be a thumbnail's, or an original's. The report is about the blob that someone owns.
  const found = await db.execute<{ named: Sha256; sha256: Sha256 }>(sql`
    select named, owned.sha256 from unnest(${array(
      named.map(({ sha256 }) => sha256),
      "text",
    )}) as named, lateral (
      select named as sha256
      union select source from sepal.variants where result = named
      union select result from sepal.optimisations where original = named) as owned
    where exists (select from sepal.ownerships o where o.sha256 = owned.sha256) limit ${10 * MAX_BLOBS}`);
  if (found.length === 0) throw new Refusal("not-found", "None of the reported blobs is on this server.");

  const common = { reporter: event.pubkey, content: withoutNul(event.content), event: JSON.stringify(event) };
  const rows = found.map((row) => ({
    ...common,
    sha256: row.sha256,
    type: named.find(({ sha256 }) => sha256 === row.named)?.type,
  }));
  await db.insert(reports).values(rows).onConflictDoNothing();
}

export async function closeReports(tx: Queries, hashes: Sha256[]): Promise<void> {
  await tx.update(reports).set({ isOpen: false }).where(isAnyOf(reports.sha256, hashes));
}

export interface ReportedBlob {
  blob: Blob;
  previews: Previews;
  owners: Pubkey[];
  count: number;
  reports: { reporter: Pubkey; type: string | null; content: string; time: number }[];
  cursor: string;
}

/** Blobs with open reports, the most recently reported first. */
export function listReported(db: Queries, page: Page): Promise<ReportedBlob[]> {
  const { cursor, after, order } = keyset(page, reports.reportedAt, reports.sha256);
  const open = sql`sepal.reports r where r.sha256 = blobs.sha256 and r.is_open`;
  // As one condition on the report, this leaves the planner nothing to do but walk the index and stop at the limit.
  const isLatestOfOwned = sql`(
    select r.reporter = reports.reporter and (select true from sepal.ownerships o where o.sha256 = r.sha256 limit 1)
    from sepal.reports r where r.sha256 = reports.sha256 and r.is_open order by r.reported_at desc, r.reporter limit 1)`;
  return db
    .select({
      blob: blobColumns,
      previews: previewColumns,
      owners: sql<
        Pubkey[]
      >`array(select o.pubkey from sepal.ownerships o where o.sha256 = blobs.sha256 limit ${SHOWN_PER_BLOB})`,
      count: sql<number>`(select count(*)::int from ${open})`,
      reports: sql<ReportedBlob["reports"]>`(select json_agg(latest) from (
        select r.reporter, r.type, left(r.content, 1000) as content, floor(extract(epoch from r.reported_at)) as time
        from ${open} order by r.reported_at desc limit ${SHOWN_PER_BLOB}) as latest)`,
      cursor,
    })
    .from(reports)
    .innerJoin(blobs, eq(blobs.sha256, reports.sha256))
    .where(and(sql`${reports.isOpen}`, isLatestOfOwned, after))
    .orderBy(...order)
    .limit(page.limit);
}
