import { sql } from "drizzle-orm";
import type { Pubkey, Sha256 } from "../base/ids.ts";
import type { Write } from "../db/catalogue.ts";
import type { Queries } from "../db/connection.ts";
import { array, rowsLike } from "../db/fragments.ts";
import { optimisations, ownerships } from "../db/schema.ts";
import { charge } from "../policy/accounts.ts";
import type { Uploader } from "../policy/admission.ts";
import { endsAt } from "../policy/retention.ts";
import type { RetentionRule } from "../settings/rules.ts";
import type { Blob, Ownership } from "./blob.ts";
import { among, endOwnerships } from "./release.ts";

const MAX_ORIGINALS = 256;

/** What an uploader may say of a file. */
export type Details = Partial<
  Omit<Ownership, "original" | "endsAt"> & { expiresAt: Date | null; renewedAt: Date }
>;

export interface Owner {
  uploader: Uploader;
  details: Details;
  /** How the blob was made from the file that was sent, if it is not that file. */
  optimised?: { original: Sha256; recipe: string };
  /** A blob of the same owner's whose place this one takes. */
  replaces?: Sha256;
}

/**
 * Ends the ownership that a transcode replaces, and gives its details for the new one. It gives nothing when that
 * ownership has been deleted. One that a second upload has renewed stays, since its URL may have been posted.
 */
export async function handOver(write: Write, pubkey: Pubkey, replaced: Sha256): Promise<Details | undefined> {
  const theirs = among([{ sha256: replaced, pubkey }]);
  const { uploadedAt, renewedAt, expiresAt, name, alt, caption, contentWarning } = ownerships;
  const [details] = await write.tx
    .select({ uploadedAt, renewedAt, expiresAt, name, alt, caption, contentWarning })
    .from(ownerships)
    .where(theirs);
  await endOwnerships(write, sql`${theirs} and ${ownerships.renewedAt} = ${ownerships.uploadedAt}`);
  return details;
}

/** Adds or renews one ownership each of distinct blobs, and charges for those that are new. */
export async function addOwnerships(
  tx: Queries,
  entries: { blob: Blob; owner: Owner }[],
  retention: RetentionRule[],
): Promise<Map<Sha256, Ownership & { isNew: boolean }>> {
  if (entries.length === 0) return new Map();
  const offered = entries.map(({ blob: { sha256, type }, owner }) => ({
    ...owner.details,
    sha256,
    type,
    pubkey: owner.uploader.pubkey,
    original: owner.optimised?.original,
  }));
  // A repeat never shortens an expiry, and no expiry is the longest of all. `xmax` is zero in a row that is new.
  const rows = await tx.execute<Row>(sql`
    insert into sepal.ownerships
      (sha256, pubkey, type, uploaded_at, renewed_at, expires_at, original, name, alt, caption, content_warning)
    select sha256, pubkey, type, coalesce(uploaded_at, now()), coalesce(renewed_at, uploaded_at, now()), expires_at,
      original, name, alt, caption, content_warning
    from ${rowsLike(ownerships, offered)}
    on conflict (sha256, pubkey) do update set
      type = excluded.type,
      renewed_at = greatest(excluded.renewed_at, ownerships.renewed_at),
      expires_at = case when excluded.expires_at is null or excluded.expires_at > ownerships.expires_at
        then excluded.expires_at else ownerships.expires_at end,
      original = coalesce(excluded.original, ownerships.original),
      name = coalesce(excluded.name, ownerships.name),
      alt = coalesce(excluded.alt, ownerships.alt),
      caption = coalesce(excluded.caption, ownerships.caption),
      content_warning = coalesce(excluded.content_warning, ownerships.content_warning)
    returning sha256, xmax = 0 as "isNew", uploaded_at as "uploadedAt", ${endsAt(retention)} as "endsAt",
      original, name, alt, caption, content_warning as "contentWarning"`);

  const added = entries.filter(({ blob }) => rows.some((row) => row.isNew && row.sha256 === blob.sha256));
  await charge(
    tx,
    added.map(({ blob, owner }) => ({ pubkey: owner.uploader.pubkey, used: blob.size, files: 1 })),
  );

  const made = entries.flatMap(({ blob, owner }) =>
    owner.optimised ? { ...owner.optimised, result: blob.sha256 } : [],
  );
  if (made.length > 0) await addOptimisations(tx, made);
  return new Map(
    rows.map(({ sha256, uploadedAt, endsAt, ...said }) => [
      sha256,
      { ...said, uploadedAt: new Date(uploadedAt), endsAt: endsAt === null ? null : new Date(endsAt) },
    ]),
  );
}

/** Endless files optimise to the same blob, at no cost in quota. Past the first few, only each owner's latest is on record. */
async function addOptimisations(tx: Queries, made: (typeof optimisations.$inferInsert)[]): Promise<void> {
  const results = made.map(({ result }) => result);
  await Promise.all([
    tx.insert(optimisations).values(made).onConflictDoNothing().execute(),
    tx.execute(sql`
      delete from sepal.optimisations o
      using unnest(${array(results, "text")}) as made, lateral (
        select original from sepal.optimisations where result = made order by made_at offset ${MAX_ORIGINALS}) as late
      where o.result = made and o.original = late.original
        and o.original <> all(array(select original from sepal.ownerships where sha256 = made and original is not null))`),
  ]);
}

type Row = Omit<Ownership, "uploadedAt" | "endsAt"> & {
  sha256: Sha256;
  isNew: boolean;
  uploadedAt: string;
  endsAt: string | null;
};
