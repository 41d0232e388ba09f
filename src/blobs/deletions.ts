import { sql } from "drizzle-orm";
import { Refusal } from "../base/errors.ts";
import type { Pubkey, Sha256 } from "../base/ids.ts";
import { FILE_LOCKS, type Queries } from "../db/connection.ts";
import { forgetOld } from "../db/forget.ts";
import { deletions } from "../db/schema.ts";
import { template } from "../db/statement.ts";
import { Contended, type Write } from "../db/write.ts";
import type { Uploader } from "../policy/uploader.ts";

// A delete or a cancel wins over every request of the same key that began before it, on any node. It leaves a dated row,
// which uploads look for as they commit. Both sides lock the key and the file first, so neither can miss the other.

const REMEMBERED = { milliseconds: 7 * 86_400_000, count: 1_000_000 };

/** A blob, or everything that is optimised from an original, or both. */
export interface Files {
  blob?: Sha256 | null;
  original?: Sha256 | null;
}

/** `busy` means that a delete is being recorded at this moment. */
export type DeletionCheck = "clear" | "deleted" | "busy";

const rows = sql`json_to_recordset(${sql.placeholder("rows")})
  as r (place int, pubkey text, sha256 text, scope text, since float8)`;
const lock = sql`${sql.raw(String(FILE_LOCKS))}, hashtext(r.pubkey || r.sha256)`;

type Found = { place: number };

const lockToRecord = template<{ rows: string }, Found>(
  sql`select place from ${rows} where not pg_try_advisory_xact_lock(${lock})`,
);
const lockToCheck = template<{ rows: string }, Found>(
  sql`select place from ${rows} where not pg_try_advisory_xact_lock_shared(${lock})`,
);
const record = template<{ rows: string }>(sql`
  insert into sepal.deletions (pubkey, sha256, scope, deleted_at)
  select pubkey, sha256, scope, clock_timestamp() from ${rows} group by pubkey, sha256, scope
  on conflict (pubkey, sha256, scope) do update set deleted_at = excluded.deleted_at`);
const findLater = template<{ rows: string }, Found>(sql`
  select place from ${rows} where to_timestamp(r.since) < (
    select deleted_at from sepal.deletions d where d.pubkey = r.pubkey and d.sha256 = r.sha256 and d.scope = r.scope)`);

function pack(entries: (Files & Pick<Uploader, "pubkey" | "since">)[]): { rows: string } {
  const packed = entries.flatMap(({ pubkey, since, ...files }, place) =>
    (["blob", "original"] as const).flatMap((scope) =>
      files[scope] ? { place, pubkey, sha256: files[scope], scope, since } : [],
    ),
  );
  return { rows: JSON.stringify(packed) };
}

/** The write runs again if an upload of one of these files is committing. */
export async function recordDeletions(write: Write, entries: (Files & { pubkey: Pubkey })[]): Promise<void> {
  const packed = pack(entries);
  if ((await write.run(lockToRecord(packed))).length > 0) throw new Contended();
  await write.run(record(packed));
}

/** Whether each uploader has deleted those files since their request began. A `clear` holds until the write ends. */
export async function checkDeletions(write: Write, uploads: (Files & Uploader)[]): Promise<DeletionCheck[]> {
  const packed = pack(uploads);
  const [busy, deleted] = await Promise.all([write.run(lockToCheck(packed)), write.run(findLater(packed))]);
  return uploads.map((_, index) => {
    const isThis = ({ place }: Found): boolean => place === index;
    if (deleted.some(isThis)) return "deleted";
    return busy.some(isThis) ? "busy" : "clear";
  });
}

export function refuseDeleted(): Refusal {
  return new Refusal(
    "cancelled",
    "This file was deleted, or its upload cancelled, while this request was under way. To publish it, send it again.",
  );
}

export function forgetOldDeletions(db: Queries): Promise<number> {
  return forgetOld(db, deletions.deletedAt, REMEMBERED);
}
