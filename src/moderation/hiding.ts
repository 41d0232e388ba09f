import { and, eq, inArray, not, type SQL, sql } from "drizzle-orm";
import { hashesOf, type Pubkey, type Sha256 } from "../base/ids.ts";
import { isHiddenHash, isOwned, isServed } from "../blobs/blob.ts";
import { purge } from "../blobs/remove/purge.ts";
import { markForCollector, OWNERSHIPS_PER_WRITE } from "../blobs/remove/release.ts";
import type { Catalogue } from "../db/catalogue.ts";
import { array, isAnyOf } from "../db/fragments.ts";
import { keyset } from "../db/paging.ts";
import { blobs, hashBans, hiddenBlobs, ownedBy, ownerships, withheldUploads } from "../db/schema.ts";
import { type Statement, statement } from "../db/statement.ts";
import type { Write } from "../db/write.ts";
import type { UnhidingResult } from "../protocol/admin.ts";
import type { Playlists } from "./playlists.ts";
import { closeReports } from "./report-queue.ts";
import { type Addressed, findAddressed, findScope, findSpared } from "./scope.ts";
import { isShared, UPLOAD_COLUMNS } from "./uploaders.ts";

// A hidden blob is kept and not served. Its ownerships may end as any do, and are on record until it is unhidden.
// These writes must run alone, so that uploads in flight meet them when they commit.

export interface Hiding {
  /** None where nothing of it is stored. */
  hashes: Sha256[];
  /** Those of them that were served until now. */
  withdrawn: Addressed[];
  spared: Addressed[];
}

interface Grounds {
  reason: string | null;
  /** Left out, each blob is a hiding of its own. */
  named?: Sha256;
  hiddenFor?: Pubkey;
}

/** Hides all that a takedown would remove. */
export async function hide(
  write: Write,
  named: Sha256,
  reason: string | null,
  playlists: Playlists,
): Promise<Hiding> {
  const { tx } = write;
  const scope = await findScope(tx, named, playlists);
  const banned = hashesOf(
    await tx.select({ sha256: hashBans.sha256 }).from(hashBans).where(isAnyOf(hashBans.sha256, scope.hashes)),
  );
  const hashes = scope.hashes.filter((sha256) => !banned.includes(sha256));
  const isHere = (await findAddressed(tx, hashes, eq(blobs.state, "stored"))).length > 0;
  if (!isHere) return { hashes: [], withdrawn: [], spared: [] };
  const withdrawn = await findAddressed(tx, hashes, isServed);
  await withhold(write, hashes, { named, reason });
  return { hashes, withdrawn, spared: await findSpared(tx, scope) };
}

/** Hides what a key alone owns, a few hundred at a time. It counts what it has newly hidden, and what others own too. */
export async function hideUploadsOf(
  catalogue: Catalogue,
  pubkey: Pubkey,
  reason: string | null,
): Promise<{ hidden: number; shared: number }> {
  const counts = { hidden: 0, shared: 0 };
  const columns = { sha256: ownerships.sha256, isShared, wasHidden: isHiddenHash(sql`ownerships.sha256`) };
  for (let place: string | undefined; ; ) {
    const { cursor, pageOf } = keyset(
      { limit: OWNERSHIPS_PER_WRITE, cursor: place },
      ownerships.uploadedAt,
      ownerships.sha256,
    );
    const rows = await catalogue.writeAlone(async (write) => {
      const rows = await pageOf(write.tx.select({ ...columns, cursor }).from(ownerships), ownedBy(pubkey));
      const own = hashesOf(rows.filter((row) => !row.isShared));
      await withhold(write, own, { hiddenFor: pubkey, reason });
      await hideOriginals(write, own, pubkey, reason);
      return rows;
    });
    for (const row of rows) if (!row.wasHidden) counts[row.isShared ? "shared" : "hidden"]++;
    place = rows[OWNERSHIPS_PER_WRITE - 1]?.cursor;
    if (place === undefined) return counts;
  }
}

async function withhold(write: Write, hashes: Sha256[], grounds: Grounds): Promise<void> {
  for (const record of recordHiding(hashes, grounds)) await write.run(record);
  await closeReports(write.tx, hashes);
  // All of a key's files could keep a takedown waiting for hours.
  await purge(write, hashes, { isUrgent: !grounds.hiddenFor });
  write.changed(hashes);
}

/** Or an upload of an original would bring its /nip96/ link back. One that is here itself, or that others have sent too, is left. */
async function hideOriginals(
  { tx }: Write,
  hashes: Sha256[],
  pubkey: Pubkey,
  reason: string | null,
): Promise<void> {
  await tx.execute(sql`
    insert into sepal.hidden_blobs (sha256, named, hidden_for, reason)
    select original, sha256, pubkey, ${reason} from sepal.ownerships own
    where sha256 = any(${array(hashes, "text")}) and original is not null
      and not exists (select from sepal.blobs where sha256 = own.original)
      and not exists (select from sepal.optimisations m join sepal.ownerships o on o.sha256 = m.result
        where m.original = own.original and o.pubkey <> ${pubkey})
    on conflict do nothing`);
}

/** One that has been hidden by name stays hidden when its owner's files are unhidden. */
export function recordHiding(hashes: Sha256[], { reason, named, hiddenFor }: Grounds): Statement[] {
  const rows = statement(sql`
    insert into sepal.hidden_blobs (sha256, named, hidden_for, reason)
    select hash, coalesce(${named ?? null}, hash), ${hiddenFor ?? null}, ${reason} from unnest(${array(hashes, "text")}) as hash
    on conflict (sha256, named) do update set hidden_for = null, reason = coalesce(excluded.reason, hidden_blobs.reason)
      where excluded.hidden_for is null`);
  return [rows, recordUploads(hashes)];
}

export function recordUploads(hashes: Sha256[]): Statement {
  return statement(sql`
    insert into sepal.withheld_uploads (${UPLOAD_COLUMNS})
    select ${UPLOAD_COLUMNS} from sepal.ownerships where sha256 = any(${array(hashes, "text")}) on conflict do nothing`);
}

/** Ends every hiding that a hash is part of. */
export function unhide(write: Write, sha256: Sha256): Promise<UnhidingResult> {
  const hidings = sql`(select named from sepal.hidden_blobs where sha256 = ${sha256})`;
  return release(write, inArray(hiddenBlobs.named, hidings));
}

/** Undoes `hideUploadsOf`. */
export async function unhideUploadsOf(catalogue: Catalogue, pubkey: Pubkey): Promise<UnhidingResult[]> {
  const isTheirs = eq(hiddenBlobs.hiddenFor, pubkey);
  const some = sql`(select sha256 from sepal.hidden_blobs where hidden_for = ${pubkey} limit ${OWNERSHIPS_PER_WRITE})`;
  const results: UnhidingResult[] = [];
  while ((await catalogue.db.select().from(hiddenBlobs).where(isTheirs).limit(1)).length > 0)
    results.push(
      await catalogue.writeAlone((write) =>
        release(write, and(isTheirs, inArray(hiddenBlobs.sha256, some)) as SQL),
      ),
    );
  return results;
}

/** For a takedown. The collector then takes the bytes. */
export async function forgetHidden(write: Write, hashes: Sha256[]): Promise<void> {
  await release(write, isAnyOf(hiddenBlobs.sha256, hashes));
}

async function release(write: Write, which: SQL): Promise<UnhidingResult> {
  const { tx } = write;
  const hashes = hashesOf(
    await tx.delete(hiddenBlobs).where(which).returning({ sha256: hiddenBlobs.sha256 }),
  );
  const isFree = and(
    isAnyOf(withheldUploads.sha256, hashes),
    not(isHiddenHash(sql`withheld_uploads.sha256`)),
  );
  const freed = [
    ...new Set(
      hashesOf(await tx.delete(withheldUploads).where(isFree).returning({ sha256: withheldUploads.sha256 })),
    ),
  ];
  await closeReports(tx, freed);
  await markForCollector(write, hashes);
  const served = (await findAddressed(tx, freed, isOwned)).length;
  return { wasHidden: hashes.length > 0, served, deleted: freed.length - served };
}
