import { sql } from "drizzle-orm";
import { hashesOf, type Sha256 } from "../../base/ids.ts";
import { packRows, rowsLike, textArray } from "../../db/fragments.ts";
import { blobs } from "../../db/schema.ts";
import { type Statement, template } from "../../db/statement.ts";
import type { Write } from "../../db/write.ts";
import type { MediaFacts } from "../../media/facts.ts";
import { type Blob, isLive, type Previews, previewColumns } from "../blob.ts";

/** A blob's row, as a commit finds it and leaves it. */
export interface BlobRow {
  blob: Blob;
  previews: Previews;
  state: "pending" | "stored";
  leases: string[];
  putBy: string | null;
  isDamaged: boolean;
  isLive: boolean;
  /** Whether other blobs were made from these bytes by optimising. */
  isOriginal: boolean;
}

/** What a commit makes of a row. */
export interface RowChange extends Omit<BlobRow, "previews" | "isOriginal"> {
  /** Left out, they stay as they are. */
  checksums?: Buffer;
  /** Whether the collector is to look at it. */
  isForCollector: boolean;
  /** For one that was not live, where that is not to count from now. */
  liveSince?: Date;
}

const read = template<{ hashes: Sha256[] }, Blob & Previews & Omit<BlobRow, "blob" | "previews">>(sql`
  select sha256, size::float8, type, labels, width, height, duration, blurhash, thumbhash,
    ${previewColumns.thumb} as thumb, ${previewColumns.poster} as poster,
    state, leases::text[], put_by as "putBy", is_damaged as "isDamaged", ${isLive} as "isLive",
    (select true from sepal.optimisations where original = blobs.sha256 limit 1) is not null as "isOriginal"
  from sepal.blobs where sha256 = any(${textArray("hashes")}) and state <> 'deleting'`);

const save = template<{ rows: string; hashes: Sha256[]; notLive: Sha256[] }>(sql`
  update sepal.blobs b
  set type = r.type, labels = r.labels, checksums = coalesce(r.checksums, b.checksums),
    width = r.width, height = r.height, duration = r.duration, blurhash = r.blurhash,
    thumbhash = r.thumbhash, state = r.state, leases = r.leases, put_by = r.put_by, is_damaged = r.is_damaged,
    live_since = case when b.sha256 = any(${textArray("notLive")}) then coalesce(r.live_since, now()) else b.live_since end,
    collect_after = case when r.leases = '{}' then r.collect_after else b.collect_after end
  from ${rowsLike(blobs)} r
  where b.sha256 = r.sha256 and b.sha256 = any(${textArray("hashes")})`);

const fill = template<{ rows: string }>(sql`
  update sepal.blobs b
  set width = coalesce(b.width, r.width), height = coalesce(b.height, r.height), duration = coalesce(b.duration, r.duration),
    blurhash = coalesce(b.blurhash, r.blurhash), thumbhash = coalesce(b.thumbhash, r.thumbhash)
  from ${rowsLike(blobs)} r where b.sha256 = r.sha256`);

/**
 * Locks rows and reads them in one round trip. It takes two statements, since one reads other tables as they were when it
 * began. A row that another transaction holds is `undefined`, and one that has gone is left out.
 */
export async function lockRows(write: Write, hashes: Sha256[]): Promise<Map<Sha256, BlobRow | undefined>> {
  const [{ held }, rows] = await Promise.all([write.lock(hashes), write.run(read({ hashes }))]);
  return new Map(
    rows.map(({ thumb, poster, state, leases, putBy, isDamaged, isLive, isOriginal, ...blob }) => [
      blob.sha256,
      held.has(blob.sha256)
        ? { blob, previews: { thumb, poster }, state, leases, putBy, isDamaged, isLive, isOriginal }
        : undefined,
    ]),
  );
}

export function saveRows(changes: RowChange[]): Statement {
  const rows = changes.map(({ blob, isForCollector, isLive: _, ...rest }) => ({
    ...blob,
    ...rest,
    collectAfter: isForCollector ? new Date(0) : null,
  }));
  return save({
    rows: packRows<typeof blobs>(rows),
    hashes: hashesOf(rows),
    notLive: changes.filter(({ isLive }) => !isLive).map(({ blob }) => blob.sha256),
  });
}

export function fillFacts(facts: MediaFacts & { sha256: Sha256 }): Statement {
  return fill({ rows: packRows<typeof blobs>([facts]) });
}
