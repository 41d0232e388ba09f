import { eq, sql } from "drizzle-orm";
import type { Pubkey, Sha256 } from "../base/ids.ts";
import type { Catalogue, Write } from "../db/catalogue.ts";
import type { Queries } from "../db/connection.ts";
import { array, isAnyOf } from "../db/fragments.ts";
import { blobs, ownedBy, ownerships, variants } from "../db/schema.ts";
import { banHashes } from "../policy/bans.ts";
import { among, endOwnerships } from "./release.ts";
import { closeReports } from "./report-queue.ts";
import { dropVariants } from "./variant-links.ts";

const MAX_RELATIVES = 5000;
const OWNERSHIPS_PER_WRITE = 500;

/** A banned hash, with its type where a blob had it. */
export interface TakenDown {
  sha256: Sha256;
  type: string | undefined;
  /** What its owners called it, which may have given its URLs their extensions. */
  names: string[];
}

/**
 * Removes a picture in every form that the server knows, and bans them all. Uploads in flight meet the ban when
 * they commit, since their turn comes after this one.
 */
export async function takeDown(write: Write, named: Sha256, reason: string | null): Promise<TakenDown[]> {
  const { tx } = write;
  const hashes = await findRelatives(tx, named);
  await banHashes(tx, hashes, named, reason);
  const names = await tx
    .selectDistinct({ sha256: ownerships.sha256, name: ownerships.name })
    .from(ownerships)
    .where(isAnyOf(ownerships.sha256, hashes));
  await endOwnerships(write, isAnyOf(ownerships.sha256, hashes));
  await dropVariants(write, hashes);
  await closeReports(tx, hashes);
  const known = await tx
    .select({ sha256: blobs.sha256, type: blobs.type })
    .from(blobs)
    .where(isAnyOf(blobs.sha256, hashes));
  return hashes.map((sha256) => ({
    sha256,
    type: known.find((blob) => blob.sha256 === sha256)?.type,
    names: names.flatMap((owned) => (owned.sha256 === sha256 && owned.name) || []),
  }));
}

/** A picture in all its forms: what it was made from, and everything that was made from those in turn. */
export async function findRelatives(tx: Queries, named: Sha256): Promise<Sha256[]> {
  // Someone who names a thumbnail means the picture.
  const sources = await tx.select({ hash: variants.source }).from(variants).where(eq(variants.result, named));
  const found = new Set([named, ...sources.map(({ hash }) => hash)]);
  for (let known = 0; found.size > known && found.size < MAX_RELATIVES; ) {
    known = found.size;
    const hashes = array([...found], "text");
    // A variant that an unrelated blob shares, such as a black first frame, says nothing of this one.
    const more = await tx.execute<{ hash: Sha256 }>(sql`
      select original as hash from sepal.optimisations where result = any(${hashes})
      union select result from sepal.optimisations where original = any(${hashes})
      union select result from sepal.variants v where source = any(${hashes})
        and not exists (select from sepal.variants w where w.result = v.result and w.source <> all(${hashes}))`);
    for (const { hash } of more) found.add(hash);
  }
  return [...found];
}

/** Ends all of one person's ownerships, a few hundred at a time so that uploads get their turns in between. */
export async function removeUploadsOf(catalogue: Catalogue, pubkey: Pubkey): Promise<void> {
  for (;;) {
    const owned = await catalogue.db
      .select({ sha256: ownerships.sha256, pubkey: ownerships.pubkey })
      .from(ownerships)
      .where(ownedBy(pubkey))
      .limit(OWNERSHIPS_PER_WRITE);
    if (owned.length === 0) return;
    await catalogue.write((write) => endOwnerships(write, among(owned)));
  }
}
