import { lte } from "drizzle-orm";
import { MiB } from "../base/units.ts";
import { checkAndLog, type IntegrityDependencies } from "../blobs/read/integrity.ts";
import { fromNow, NOW } from "../db/fragments.ts";
import { instance } from "../db/schema.ts";
import { examine } from "../store/whole.ts";
import { liveBlobsAfter } from "./by-hash.ts";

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
    await checkAndLog(deps, sha256, (store) => examine(store, sha256, signal));
    scrubbedTo = sha256;
    bytes += size;
    if (bytes >= SCRUB_STEP.bytes) break;
  }
  const pause = next.length === 0 ? period : bytes / SCRUB_BYTES_PER_SECOND;
  await db.update(instance).set({ scrubbedTo, scrubAfter: fromNow(pause * 1000) });
}
