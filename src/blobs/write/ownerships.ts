import { type SQL, sql } from "drizzle-orm";
import { NOBODY, type Sha256 } from "../../base/ids.ts";
import type { Queries } from "../../db/connection.ts";
import { array, rowsLike } from "../../db/fragments.ts";
import { optimisations, ownerships } from "../../db/schema.ts";
import { charge } from "../../policy/accounts.ts";
import type { Uploader } from "../../policy/admission.ts";
import { endsAt, isKeptLonger } from "../../policy/retention.ts";
import type { RetentionRule } from "../../settings/rules.ts";
import type { Blob, Ownership } from "../blob.ts";
import { vagueness } from "../labels.ts";

const MAX_ORIGINALS = 256;

/** Unsigned uploads of a blob share one ownership, though they may come from different people. */
const isUnsigned = sql`ownerships.pubkey = ${NOBODY}`;

/** What an uploader may say of a file. */
export type Details = Partial<
  Omit<Ownership, "original" | "endsAt"> & { expiresAt: Date | null; renewedAt: Date }
>;

export interface Owner {
  uploader: Uploader;
  details: Details;
  /** How the blob was made from the file that was sent, if it is not that file. */
  optimised?: { original: Sha256; recipe: string; madeAt?: Date };
  /** A blob of the same owner's whose place this one takes. */
  replaces?: Sha256;
}

interface NewOwnership {
  /** As it will be served. */
  blob: Blob;
  owner: Owner;
  /** The type that this upload had. */
  ownType: string;
}

/** Adds or renews one ownership each of distinct blobs, and charges for those that are new. */
export async function addOwnerships(
  tx: Queries,
  entries: NewOwnership[],
  retention: RetentionRule[],
): Promise<Map<Sha256, Ownership & { isNew: boolean }>> {
  if (entries.length === 0) return new Map();
  const offered = entries.map(({ blob: { sha256 }, owner, ownType }) => ({
    ...owner.details,
    sha256,
    type: ownType,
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
      type = case when ${takesNewType(entries, retention)} then excluded.type else ownerships.type end,
      renewed_at = greatest(excluded.renewed_at, ownerships.renewed_at),
      expires_at = case when excluded.expires_at is null or excluded.expires_at > ownerships.expires_at
        then excluded.expires_at else ownerships.expires_at end,
      original = coalesce(case when not ${isUnsigned} then excluded.original end, ownerships.original),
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
    rows.map(({ sha256, isNew, uploadedAt, endsAt, ...said }) => {
      const { owner } = entries.find(({ blob }) => blob.sha256 === sha256) as NewOwnership;
      const stored = {
        ...said,
        uploadedAt: new Date(uploadedAt),
        endsAt: endsAt === null ? null : new Date(endsAt),
      };
      const isShared = owner.uploader.pubkey === NOBODY && !isNew;
      return [sha256, { ...(isShared ? asSent(owner, stored) : stored), isNew }];
    }),
  );
}

/** An owner's first specific type stands, as a blob's does. Among unsigned uploads, so does the one that is kept longest. */
function takesNewType(entries: NewOwnership[], retention: RetentionRule[]): SQL {
  const served = entries.flatMap(({ blob, ownType }) => (blob.type === ownType ? blob.sha256 : []));
  const [offered, stored] = [sql`excluded.type`, sql`ownerships.type`];
  return sql`case
    when ${isUnsigned} and ${isKeptLonger(retention, offered, stored)} then true
    when ${isUnsigned} and ${isKeptLonger(retention, stored, offered)} then false
    else excluded.sha256 = any(${array(served, "text")}) or ${vagueness(offered)} < ${vagueness(stored)} end`;
}

/** An ownership as it would be with this upload alone. */
function asSent({ details, optimised }: Owner, { endsAt }: Ownership): Ownership {
  const { name = null, alt = null, caption = null, contentWarning = null, expiresAt } = details;
  return {
    uploadedAt: details.uploadedAt ?? new Date(),
    endsAt: expiresAt && (!endsAt || expiresAt < endsAt) ? expiresAt : endsAt,
    original: optimised?.original ?? null,
    name,
    alt,
    caption,
    contentWarning,
  };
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
