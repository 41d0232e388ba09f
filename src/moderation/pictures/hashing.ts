import { and, eq, isNotNull, lte, sql } from "drizzle-orm";
import type { Pdq, Sha256 } from "../../base/ids.ts";
import type { Timings } from "../../base/timings.ts";
import { findLive } from "../../blobs/read/lookup.ts";
import type { StoreReader } from "../../blobs/read/store-reader.ts";
import type { Catalogue } from "../../db/catalogue.ts";
import { fromNow, isAnyOf, NOW } from "../../db/fragments.ts";
import { pictures } from "../../db/schema.ts";
import { Contended } from "../../db/write.ts";
import type { Media, Requester } from "../../media/media.ts";
import type { DiskSpace } from "../../policy/disk-space.ts";
import type { Spool } from "../../store/spool.ts";
import { copies } from "../../store/store.ts";
import { fileFinding, only } from "../findings.ts";
import { findRelatives } from "../relatives.ts";
import type { PictureBans } from "./bans.ts";
import { recordHashes } from "./stored.ts";

// Pictures that were stored without their hashes: by an earlier release, by `recover`, or while the decoders were busy.

/** How long one that could not be read, or that a node has taken, is left alone. */
const RETRY_MS = 3_600_000;
/** A takedown names one picture in a few forms. */
const MAX_HASHED_FOR_TAKEDOWN = 8;

export interface HashingParts {
  catalogue: Catalogue;
  disk: DiskSpace;
  media: Media;
  spool: Spool;
  stored: StoreReader;
  timings: Timings;
}

/** Hashes a live blob, by its poster if it has one. It gives nothing for a picture that defeats the decoder. */
export async function hashStored(
  { catalogue: { db }, disk, media, spool, stored }: HashingParts,
  sha256: Sha256,
  requester: Requester = {},
  waitLimit?: number,
): Promise<Pdq[] | undefined> {
  const live = await findLive(db, sha256);
  const blob = (live?.previews.poster ? await findLive(db, live.previews.poster) : live)?.blob;
  if (!blob || !media.canHash(blob.type)) return [];
  using room = disk.reserve(requester.address);
  await room.expect(blob.size);
  await using file = await spool.write(copies(stored, blob));
  return await media.hashPicture(file, blob.type, requester, waitLimit);
}

/** One round in the background: it hashes one picture, and reports it if it is banned. It answers whether there was one. */
export async function hashNextPicture(parts: HashingParts & { pictureBans: PictureBans }): Promise<boolean> {
  const { catalogue, pictureBans } = parts;
  const { db } = catalogue;
  const next = db
    .select({ sha256: pictures.sha256 })
    .from(pictures)
    .where(lte(pictures.hashAfter, NOW))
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
  const hashes = (await hashStored(parts, sha256)) ?? [];
  await catalogue.persist(async () => {
    const bans = await pictureBans.current();
    const finding = await bans.match(hashes);
    const isDone = await catalogue.write(async (write) => {
      // A takedown since then has searched the stored pictures without this one.
      const [holds, [held]] = await Promise.all([write.run(bans.stillHolds), write.lockAll([sha256])]);
      if (holds.length === 0) return false;
      await write.commit(
        recordHashes(sha256, held ? hashes : []),
        ...(finding && held ? [fileFinding(finding, only(sha256))] : []),
      );
      return true;
    });
    if (!isDone) throw new Contended();
  });
  return true;
}

/** So that a takedown can ban them. It must not wait long, and answers whether it has missed any. */
export async function hashForTakedown(parts: HashingParts, named: Sha256): Promise<{ hasMissed: boolean }> {
  const { catalogue, timings } = parts;
  const { hashes } = await findRelatives(catalogue.db, named);
  const unhashed = await catalogue.db
    .select({ sha256: pictures.sha256 })
    .from(pictures)
    .where(and(isAnyOf(pictures.sha256, hashes), isNotNull(pictures.hashAfter)))
    .limit(MAX_HASHED_FOR_TAKEDOWN);
  const outcomes = await Promise.allSettled(
    unhashed.map(async ({ sha256 }) =>
      catalogue.run(recordHashes(sha256, await hashStored(parts, sha256, {}, timings.previewWait))),
    ),
  );
  return { hasMissed: outcomes.some(({ status }) => status === "rejected") };
}
