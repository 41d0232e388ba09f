import { and, gt, lte } from "drizzle-orm";
import type { Sha256 } from "../base/ids.ts";
import { MiB } from "../base/units.ts";
import type { Blob } from "../blobs/blob.ts";
import { blobColumns, isLive } from "../blobs/blob.ts";
import type { IntegrityDependencies } from "../blobs/read/integrity.ts";
import { checkAndLog } from "../blobs/read/integrity.ts";
import type { Queries } from "../db/connection.ts";
import { fromNow, NOW } from "../db/fragments.ts";
import { blobs, instance } from "../db/schema.ts";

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
export async function scrub(deps: IntegrityDependencies, period: number, signal: AbortSignal): Promise<void> {
  const { db } = deps.catalogue;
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
    await checkAndLog(deps, sha256, signal);
    scrubbedTo = sha256;
    bytes += size;
    if (bytes >= SCRUB_STEP.bytes) break;
  }
  const pause = next.length === 0 ? period : bytes / SCRUB_BYTES_PER_SECOND;
  await db.update(instance).set({ scrubbedTo, scrubAfter: fromNow(pause * 1000) });
}
