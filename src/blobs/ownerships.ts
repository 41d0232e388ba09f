import { type Column, type SQL, sql } from "drizzle-orm";
import type { Pubkey, Sha256 } from "../base/ids.ts";
import type { Write } from "../db/catalogue.ts";
import type { Queries } from "../db/connection.ts";
import { excluded } from "../db/fragments.ts";
import { optimisations, ownerships } from "../db/schema.ts";
import { charge } from "../policy/accounts.ts";
import type { Uploader } from "../policy/admission.ts";
import type { RetentionRule } from "../settings/rules.ts";
import { type Blob, type Ownership, ownershipColumns } from "./blob.ts";
import { among, endOwnerships } from "./release.ts";

/** What an uploader may say of a file. */
export type Details = Partial<Omit<Ownership, "original" | "endsAt"> & { expiresAt: Date | null }>;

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
  const { uploadedAt, expiresAt, name, alt, caption, contentWarning } = ownerships;
  const [details] = await write.tx
    .select({ uploadedAt, expiresAt, name, alt, caption, contentWarning })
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
): Promise<Map<Sha256, Ownership>> {
  if (entries.length === 0) return new Map();
  const newOrKept = (column: Column): SQL => sql`coalesce(${excluded(column)}, ${column})`;
  const rows = await tx
    .insert(ownerships)
    .values(
      entries.map(({ blob, owner }) => ({
        ...owner.details,
        renewedAt: owner.details.uploadedAt,
        sha256: blob.sha256,
        type: blob.type,
        pubkey: owner.uploader.pubkey,
        original: owner.optimised?.original,
      })),
    )
    .onConflictDoUpdate({
      target: [ownerships.sha256, ownerships.pubkey],
      set: {
        // A repeat never shortens an expiry, and no expiry is the longest of all.
        expiresAt: sql`case when excluded.expires_at > ${ownerships.expiresAt} or excluded.expires_at is null
          then excluded.expires_at else ${ownerships.expiresAt} end`,
        renewedAt: sql`greatest(excluded.renewed_at, ${ownerships.renewedAt})`,
        type: excluded(ownerships.type),
        original: newOrKept(ownerships.original),
        name: newOrKept(ownerships.name),
        alt: newOrKept(ownerships.alt),
        caption: newOrKept(ownerships.caption),
        contentWarning: newOrKept(ownerships.contentWarning),
      },
    })
    // Postgres leaves `xmax` at zero in a row that an upsert inserted.
    .returning({ sha256: ownerships.sha256, isNew: sql<boolean>`xmax = 0`, ...ownershipColumns(retention) });

  const added = entries.filter(({ blob }) => rows.some((row) => row.isNew && row.sha256 === blob.sha256));
  await charge(
    tx,
    added.map(({ blob, owner }) => ({ pubkey: owner.uploader.pubkey, used: blob.size, files: 1 })),
  );

  const made = entries.flatMap(({ blob, owner }) =>
    owner.optimised ? { ...owner.optimised, result: blob.sha256 } : [],
  );
  if (made.length > 0) await tx.insert(optimisations).values(made).onConflictDoNothing();
  return new Map(rows.map(({ sha256, isNew: _, ...ownership }) => [sha256, ownership]));
}
