import { and, eq, isNotNull, lte, type SQL, sql } from "drizzle-orm";
import type { Pdq, Sha256 } from "../../base/ids.ts";
import type { Timings } from "../../base/timings.ts";
import { blobColumns } from "../../blobs/blob.ts";
import type { StoreReader } from "../../blobs/read/store-reader.ts";
import { addLatePreviews, type LatePreviewDependencies } from "../../blobs/write/previews.ts";
import { BUSY, type Catalogue } from "../../db/catalogue.ts";
import { fromNow, isAnyOf, NOW } from "../../db/fragments.ts";
import { blobs, pictures } from "../../db/schema.ts";
import type { Media, Requester } from "../../media/media.ts";
import { isHashBanned } from "../../policy/bans.ts";
import type { DiskSpace } from "../../policy/disk-space.ts";
import type { Spool } from "../../store/spool.ts";
import { copies } from "../../store/store.ts";
import { fileFinding, only, UNCHECKED } from "../findings.ts";
import { findRelatives } from "../relatives.ts";
import { banPictures } from "./banning.ts";
import type { PictureBans } from "./bans.ts";
import { recordHashes } from "./stored.ts";

// Pictures that were stored without their hashes: videos, those of an earlier release or `recover`, and those whose previews were late.

/** How long one that could not be read, or that a node has taken, is left alone. */
const RETRY_MS = 600_000;
/** A takedown names one picture in a few forms. */
const MAX_HASHED_FOR_TAKEDOWN = 8;

export interface HashingDependencies {
  catalogue: Catalogue;
  disk: DiskSpace;
  media: Media;
  spool: Spool;
  storeReader: StoreReader;
  timings: Timings;
}

type Dependencies = HashingDependencies & LatePreviewDependencies & { pictureBans: PictureBans };

/** Hashes a stored blob. It gives nothing for a picture that defeats the decoder. */
export async function hashStored(
  { catalogue: { db }, disk, media, spool, storeReader }: HashingDependencies,
  sha256: Sha256,
  requester: Requester = {},
  waitLimit?: number,
): Promise<Pdq[] | undefined> {
  const [blob] = await db
    .select(blobColumns)
    .from(blobs)
    .where(and(eq(blobs.sha256, sha256), eq(blobs.state, "stored")));
  if (!blob || !media.canHash(blob.type)) return [];
  using room = disk.reserve(requester.address);
  await room.expect(blob.size);
  await using file = await spool.write(copies(storeReader, blob));
  return await media.hashPicture(file, blob.type, requester, waitLimit);
}

/** One round in the background: it previews and hashes one picture, and reports it if it is banned. It answers whether there was one. */
export function hashNextPicture(deps: Dependencies, signal?: AbortSignal): Promise<boolean> {
  return hashNext(deps, lte(pictures.hashAfter, NOW), { signal });
}

/** The same for a picture that has been taken down, and whose bytes are kept until this is done. */
export function hashNextTakenDown(deps: Dependencies): Promise<boolean> {
  return hashNext(deps, sql`${pictures.hashAfter} = '-infinity'`);
}

async function hashNext(deps: Dependencies, isDue: SQL, requester: Requester = {}): Promise<boolean> {
  const { catalogue } = deps;
  const { db } = catalogue;
  const next = db
    .select({ sha256: pictures.sha256 })
    .from(pictures)
    .where(isDue)
    .orderBy(pictures.hashAfter)
    .limit(1)
    .for("update", { skipLocked: true });
  const [taken] = await db
    .update(pictures)
    .set({ hashAfter: fromNow(RETRY_MS) })
    .where(eq(pictures.sha256, sql`(${next})`))
    .returning({ sha256: pictures.sha256 });
  if (!taken) return false;

  const { sha256 } = taken;
  const hashes =
    (await addLatePreviews(deps, sha256, requester))?.pdq ?? (await hashStored(deps, sha256, requester));
  await catalogue.persist(async () =>
    (await isHashBanned(db, sha256))
      ? completeTakedown(catalogue, sha256, hashes)
      : record(deps, sha256, hashes),
  );
  return true;
}

async function record(
  { catalogue, pictureBans }: Dependencies,
  sha256: Sha256,
  hashes: Pdq[] | undefined,
): Promise<unknown> {
  const bans = await pictureBans.current();
  const finding = hashes ? await bans.match(hashes) : bans.isEmpty ? undefined : UNCHECKED;
  return catalogue.write(async (write) => {
    const [holds, [held]] = await Promise.all([write.run(bans.stillHolds), write.lockAll([sha256])]);
    // A takedown since then has gone ahead without these hashes.
    if (holds.length === 0 || (await isHashBanned(write.tx, sha256))) return BUSY;
    const reports = finding && held ? [fileFinding(finding, only(sha256))] : [];
    return write.commit(recordHashes(sha256, (held && hashes) || []), ...reports);
  });
}

/** For a picture that was taken down before it had been hashed. Its bytes can go now. */
function completeTakedown(catalogue: Catalogue, sha256: Sha256, hashes: Pdq[] = []): Promise<void> {
  return catalogue.writeAlone(async (write) => {
    const { tx } = write;
    // With no row, the takedown has since been made an exact one.
    if ((await tx.$count(pictures, eq(pictures.sha256, sha256))) > 0)
      await write.run(recordHashes(sha256, hashes));
    if (await isHashBanned(tx, sha256)) await banPictures(tx, [sha256]);
    await tx
      .update(blobs)
      .set({ collectAfter: NOW })
      .where(and(eq(blobs.sha256, sha256), eq(blobs.state, "stored"), sql`leases = '{}'`));
  });
}

/** So that a takedown bans them at once. It does not wait long, and leaves to the background what it misses. */
export async function hashForTakedown(deps: HashingDependencies, named: Sha256): Promise<void> {
  const { catalogue, timings } = deps;
  const { hashes } = await findRelatives(catalogue.db, named);
  const unhashed = await catalogue.db
    .select({ sha256: pictures.sha256 })
    .from(pictures)
    .where(and(isAnyOf(pictures.sha256, hashes), isNotNull(pictures.hashAfter)))
    .limit(MAX_HASHED_FOR_TAKEDOWN);
  await Promise.allSettled(
    unhashed.map(async ({ sha256 }) =>
      catalogue.run(recordHashes(sha256, await hashStored(deps, sha256, {}, timings.takedownWait))),
    ),
  );
}
