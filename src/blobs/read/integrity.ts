import { createHash } from "node:crypto";
import { and, eq, gt, lte, sql } from "drizzle-orm";
import { errorCode, SetupError } from "../../base/errors.ts";
import type { Sha256 } from "../../base/ids.ts";
import type { Log } from "../../base/log.ts";
import { MiB } from "../../base/units.ts";
import type { Catalogue } from "../../db/catalogue.ts";
import type { Queries } from "../../db/connection.ts";
import { fromNow, NOW } from "../../db/fragments.ts";
import { blobs, instance } from "../../db/schema.ts";
import { type BlobStore, MissingBytes } from "../../store/store.ts";
import { type Blob, blobColumns, isLive } from "../blob.ts";

interface Parts {
  catalogue: Catalogue;
  store: BlobStore;
  log: Log;
}

export type Condition = "whole" | "missing" | "damaged";

/** Hashes a blob's stored bytes and records what it finds. A blob that is deleted or replaced meanwhile counts as whole. */
export async function checkBlob(
  { catalogue, store }: Parts,
  sha256: Sha256,
  signal?: AbortSignal,
): Promise<Condition> {
  const isStored = and(eq(blobs.sha256, sha256), eq(blobs.state, "stored"));
  const [row] = await catalogue.db
    .select({ putBy: blobs.putBy, isDamaged: blobs.isDamaged })
    .from(blobs)
    .where(isStored);
  if (!row) return "whole";
  const condition = await examine(store, sha256, signal);
  const isDamaged = condition !== "whole";
  if (isDamaged === row.isDamaged) return condition;
  // A disk that has come unmounted must not be recorded as the loss of every blob.
  if ((await store.readId()) === undefined)
    throw new SetupError(`${store.location} has gone. Is its disk mounted?`);

  const recorded = await catalogue.write(({ tx, changed }) => {
    changed([sha256]);
    return tx
      .update(blobs)
      .set({ isDamaged })
      .where(and(isStored, sql`${blobs.putBy} is not distinct from ${row.putBy}`))
      .returning();
  });
  return recorded.length > 0 ? condition : "whole";
}

export async function examine(store: BlobStore, sha256: Sha256, signal?: AbortSignal): Promise<Condition> {
  const hash = createHash("sha256");
  try {
    for await (const chunk of await store.open(sha256)) {
      signal?.throwIfAborted();
      hash.update(chunk);
    }
  } catch (error) {
    if (error instanceof MissingBytes) return "missing";
    if (["EIO", "EISDIR", "EBADMSG", "EUCLEAN"].includes(errorCode(error) ?? "")) return "damaged";
    throw error;
  }
  return hash.digest("hex") === sha256 ? "whole" : "damaged";
}

export async function checkAndLog(parts: Parts, sha256: Sha256, signal?: AbortSignal): Promise<void> {
  const condition = await checkBlob(parts, sha256, signal);
  if (condition !== "whole")
    parts.log.error({ sha256 }, `A blob is ${condition}. Upload it again, or use sepal verify --repair-from`);
}

/** The live blobs that follow a hash, in order. */
export function liveBlobsAfter(db: Queries, after: string, limit: number): Promise<Blob[]> {
  return db
    .select(blobColumns)
    .from(blobs)
    .where(and(gt(blobs.sha256, after as Sha256), isLive))
    .orderBy(blobs.sha256)
    .limit(limit);
}

const SCRUB_STEP = { blobs: 50, bytes: 32 * MiB };
const SCRUB_BYTES_PER_SECOND = 4 * MiB;
/** How long a step is left to the node that took it. */
const SCRUB_LEASE_MS = 600_000;

/** One small step of checking every blob, taken by whichever node comes first. `period` is the seconds between passes. */
export async function scrub(parts: Parts, period: number, signal: AbortSignal): Promise<void> {
  const { db } = parts.catalogue;
  const [turn] = await db
    .update(instance)
    .set({ scrubAfter: fromNow(SCRUB_LEASE_MS) })
    .where(lte(instance.scrubAfter, NOW))
    .returning();
  if (!turn) return;
  const next = await liveBlobsAfter(db, turn.scrubbedTo, SCRUB_STEP.blobs);
  let scrubbedTo = "";
  let bytes = 0;
  for (const { sha256, size } of next) {
    await checkAndLog(parts, sha256, signal);
    scrubbedTo = sha256;
    bytes += size;
    if (bytes >= SCRUB_STEP.bytes) break;
  }
  const pause = next.length === 0 ? period : bytes / SCRUB_BYTES_PER_SECOND;
  await db.update(instance).set({ scrubbedTo, scrubAfter: fromNow(pause * 1000) });
}
