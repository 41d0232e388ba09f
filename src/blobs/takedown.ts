import { eq, type SQL, sql } from "drizzle-orm";
import type { Pubkey, Sha256 } from "../base/ids.ts";
import type { Catalogue, Write } from "../db/catalogue.ts";
import type { Queries } from "../db/connection.ts";
import { array, isAnyOf } from "../db/fragments.ts";
import { blobs, ownerships } from "../db/schema.ts";
import { banHashes } from "../policy/bans.ts";
import { among, endOwnerships } from "./release.ts";
import { closeReports } from "./reports.ts";
import { dropVariants } from "./variant-links.ts";

const OWNERSHIPS_PER_WRITE = 500;

/** A banned hash, with its type where a blob had it. */
export interface TakenDown {
  sha256: Sha256;
  type: string | undefined;
}

/**
 * Removes a picture in every form that the server knows, and bans them all. Uploads in flight meet the ban when
 * they commit, since their turn comes after this one.
 */
export async function takeDown(write: Write, named: Sha256, reason: string | null): Promise<TakenDown[]> {
  const { tx } = write;
  const hashes = await findRelatives(tx, named);
  await banHashes(tx, hashes, named, reason);
  await endOwnerships(write, isAnyOf(ownerships.sha256, hashes));
  await dropVariants(write, hashes);
  await closeReports(tx, hashes);
  const known = await tx
    .select({ sha256: blobs.sha256, type: blobs.type })
    .from(blobs)
    .where(isAnyOf(blobs.sha256, hashes));
  return hashes.map((sha256) => ({ sha256, type: known.find((blob) => blob.sha256 === sha256)?.type }));
}

async function findRelatives(tx: Queries, named: Sha256): Promise<Sha256[]> {
  const select = async (query: SQL): Promise<Sha256[]> =>
    (await tx.execute<{ hash: Sha256 }>(query)).map(({ hash }) => hash);
  // Someone who names a thumbnail means the picture.
  const pictures = [
    named,
    ...(await select(sql`select source as hash from sepal.variants where result = ${named}`)),
  ];
  const copies = await select(sql`
    with recursive
      originals (hash) as (
        select unnest(${array(pictures, "text")}) collate "C"
        union select o.original from sepal.optimisations o join originals on o.result = hash),
      results (hash) as (
        select hash from originals
        union select o.result from sepal.optimisations o join results on o.original = hash)
    select hash from results`);
  // A variant that an unrelated blob shares, such as a black first frame, says nothing of this one.
  const variants = await select(sql`
    select result as hash from sepal.variants v where source = any(${array(copies, "text")})
    and not exists (select from sepal.variants w where w.result = v.result and w.source <> all(${array(copies, "text")}))`);
  return [...new Set([named, ...copies, ...variants])];
}

/** Ends all of one person's ownerships, a few hundred at a time so that uploads get their turns in between. */
export async function removeUploadsOf(catalogue: Catalogue, pubkey: Pubkey): Promise<void> {
  for (;;) {
    const owned = await catalogue.db
      .select({ sha256: ownerships.sha256, pubkey: ownerships.pubkey })
      .from(ownerships)
      .where(eq(ownerships.pubkey, pubkey))
      .limit(OWNERSHIPS_PER_WRITE);
    if (owned.length === 0) return;
    await catalogue.write((write) => endOwnerships(write, among(owned)));
  }
}
