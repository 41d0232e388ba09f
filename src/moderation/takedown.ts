import { and, eq, not, type SQL, sql } from "drizzle-orm";
import { ANONYMOUS, type Pubkey, type Sha256 } from "../base/ids.ts";
import { purge } from "../blobs/remove/purge.ts";
import { endEach, endOwnerships, OWNERSHIPS_PER_WRITE } from "../blobs/remove/release.ts";
import { dropEveryLink } from "../blobs/remove/unlink-variants.ts";
import { dropUnfinished } from "../blobs/resumable/unfinished.ts";
import type { Catalogue } from "../db/catalogue.ts";
import { isAnyOf } from "../db/fragments.ts";
import { blobs, optimisations, ownedBy, ownerships, unfinishedUploads } from "../db/schema.ts";
import type { Write } from "../db/write.ts";
import { banHashes, unbanHash } from "../policy/bans.ts";
import type { Uploaded } from "../protocol/admin.ts";
import { forgetHidden } from "./hiding.ts";
import { banPictures, forgetTakedowns, sparePictures } from "./pictures/banning.ts";
import type { Playlists } from "./playlists.ts";
import type { Relatives } from "./relatives.ts";
import { closeReports } from "./report-queue.ts";
import { type Addressed, findAddressed, findScope, findSpared } from "./scope.ts";
import { listUploaders } from "./uploaders.ts";

export interface Takedown {
  /** All that it has banned. */
  hashes: Sha256[];
  /** Those of them that were stored here. */
  withdrawn: Addressed[];
  /** False where all of them were banned already. */
  isNew: boolean;
  /** How many ownerships of them have ended. */
  ended: number;
  /** Whether pictures that look the same are banned too, or will be once it has been hashed. */
  bansLooks: boolean;
  /** Blobs that are tied to the banned ones and are still served, since they are not theirs alone. */
  spared: Addressed[];
  owners: Uploaded[];
}

interface TakedownOptions {
  reason: string | null;
  /** Whether to leave near copies alone. */
  isExact: boolean;
  playlists: Playlists;
}

/**
 * Removes a picture in every form that the server knows, or a playlist with its files, and bans them all. The write must
 * run alone, so that uploads in flight meet the ban when they commit.
 */
export async function removeAndBan(
  write: Write,
  named: Sha256,
  { reason, isExact, playlists }: TakedownOptions,
): Promise<Takedown> {
  const { tx } = write;
  const scope = await findScope(tx, named, playlists);
  const { hashes, relatives } = scope;
  const { hashes: forms, independent } = relatives;
  const [withdrawn, owners] = [await findAddressed(tx, hashes), await listUploaders(tx, hashes)];

  const isNew = await banHashes(tx, hashes, named, reason);
  const ended = await endOwnerships(write, isAnyOf(ownerships.sha256, hashes));
  await cutLoose(write, relatives);
  await forgetHidden(write, hashes);
  await purge(write, [...hashes, ...independent], { isUrgent: true });
  await dropEveryLink(write, hashes);
  // A segment's first frame is no picture that anyone has judged, so a playlist's files are banned exactly.
  if (isExact) await sparePictures(tx, forms);
  const bansLooks = !isExact && (await banPictures(tx, forms));
  await closeReports(tx, hashes);
  await dropUnfinished(tx, isAnyOf(unfinishedUploads.sha256, hashes));
  // Also those that have no row, since links may lead from them.
  write.changed([...hashes, ...independent]);
  const spared = await findSpared(tx, scope);
  return { hashes, withdrawn, isNew, ended: ended.length, bansLooks, spared, owners };
}

/** Lifts all the bans of the takedown that banned a hash, with the reports that it gave rise to. It gives the number of bans. */
export async function liftTakedown({ tx }: Write, sha256: Sha256): Promise<number> {
  const lifted = await unbanHash(tx, sha256);
  await forgetTakedowns(
    tx,
    lifted.filter(({ hasPicture }) => hasPicture),
  );
  return lifted.length;
}

/** An independent result stays for its other owners. Those who got it by sending a banned file lose it, and their link. */
async function cutLoose(write: Write, { hashes, independent }: Relatives): Promise<void> {
  // Unsigned uploads share an ownership, so one that has been renewed may be somebody else's too.
  const isOnePerson = sql`(${ownerships.pubkey} <> ${ANONYMOUS} or ${ownerships.renewedAt} = ${ownerships.uploadedAt})`;
  await endOwnerships(
    write,
    and(isAnyOf(ownerships.sha256, independent), isAnyOf(ownerships.original, hashes), isOnePerson) as SQL,
  );
  // One that first came from a banned file counts as here since its next original, or it would seem to predate that.
  const firstMade = (from: SQL): SQL =>
    sql`(select min(made_at) from sepal.optimisations where result = blobs.sha256 and ${from})`;
  const isBanned = isAnyOf(optimisations.original, hashes);
  await write.tx
    .update(blobs)
    .set({ liveSince: sql`greatest(${blobs.liveSince}, ${firstMade(not(isBanned))})` })
    .where(and(isAnyOf(blobs.sha256, independent), sql`${blobs.liveSince} >= ${firstMade(isBanned)}`));
  await write.tx.delete(optimisations).where(and(isBanned, isAnyOf(optimisations.result, independent)));
}

/** Ends one person's unfinished uploads, and all their ownerships, a few hundred at a time. It gives the number of those. */
export async function removeUploadsOf(catalogue: Catalogue, pubkey: Pubkey): Promise<number> {
  await dropUnfinished(catalogue.db, eq(unfinishedUploads.pubkey, pubkey));
  for (let count = 0; ; ) {
    const owned = await catalogue.db
      .select({ sha256: ownerships.sha256, pubkey: ownerships.pubkey })
      .from(ownerships)
      .where(ownedBy(pubkey))
      .limit(OWNERSHIPS_PER_WRITE);
    if (owned.length === 0) return count;
    count += await endEach(catalogue, owned);
  }
}
