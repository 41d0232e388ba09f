import { randomUUID } from "node:crypto";
import { and, arrayContains, lte, sql } from "drizzle-orm";
import PQueue from "p-queue";
import type { Sha256 } from "../../base/ids.ts";
import type { Timings } from "../../base/timings.ts";
import type { Catalogue, Write } from "../../db/catalogue.ts";
import { fromNow, isAnyOf, NOW } from "../../db/fragments.ts";
import { blobs, instance, optimisations } from "../../db/schema.ts";
import { addToTotals } from "../../policy/totals.ts";
import type { BlobStore } from "../../store/store.ts";
import { isLive, isOwned } from "../blob.ts";
import { dropVariants } from "./unlink-variants.ts";

const ROWS_PER_ROUND = 100;
const REMOVALS_AT_ONCE = 8;

interface Parts {
  catalogue: Catalogue;
  store: BlobStore;
  timings: Timings;
}

/**
 * One round of freeing the bytes of blobs that are no longer live. It answers whether more are waiting.
 *
 * A row is committed as `deleting` before its bytes go, and dropped only once no delete can be in flight: at
 * once when the store confirms, or else by a later round, after the delete window. Until then no upload can claim
 * the hash, so a late delete never meets fresh bytes.
 */
export async function collect({ catalogue, store, timings }: Parts): Promise<boolean> {
  const { db } = catalogue;
  const [due] = await db
    .select({ sha256: blobs.sha256 })
    .from(blobs)
    .where(isDue)
    .orderBy(blobs.collectAfter)
    .limit(1);
  if (!due) return false;

  const lease = randomUUID();
  const lastStart = Date.now() + timings.deleteWindow / 2;
  const { examined, condemned } = await catalogue.write((write) => condemn(write, lease, timings));

  const queue = new PQueue({ concurrency: REMOVALS_AT_ONCE });
  const removed: Sha256[] = [];
  const failures: unknown[] = [];
  await queue.addAll(
    condemned.map((sha256) => async () => {
      if (Date.now() > lastStart) return;
      await store.remove(sha256).then(
        () => removed.push(sha256),
        (error: unknown) => failures.push(error),
      );
    }),
  );
  await db.delete(blobs).where(and(isAnyOf(blobs.sha256, removed), arrayContains(blobs.leases, [lease])));
  if (failures.length > 0) throw failures[0];
  return examined === ROWS_PER_ROUND;
}

const isDue = and(
  lte(blobs.collectAfter, NOW),
  sql`(select collector_rests_until <= now() from sepal.instance)`,
);

/** Keeps all bytes in the store for the next while. Deletes still take effect; only the freeing of space waits. */
export async function pauseCollector(catalogue: Catalogue, milliseconds: number): Promise<void> {
  await catalogue.write(({ tx }) => tx.update(instance).set({ collectorRestsUntil: fromNow(milliseconds) }));
}

/** Voids the lapsed leases on due rows, and takes those that are not live for this round. */
async function condemn(
  write: Write,
  lease: string,
  timings: Timings,
): Promise<{ examined: number; condemned: Sha256[] }> {
  const { tx } = write;
  const rows = await tx
    .select({ sha256: blobs.sha256, size: blobs.size, state: blobs.state, isLive, isOwned })
    .from(blobs)
    .where(isDue)
    .orderBy(blobs.collectAfter)
    .limit(ROWS_PER_ROUND)
    .for("update", { skipLocked: true });
  const spared = rows.filter((row) => row.isLive).map((row) => row.sha256);
  const condemned = rows.filter((row) => !row.isLive).map((row) => row.sha256);

  await tx.update(blobs).set({ leases: [], collectAfter: null }).where(isAnyOf(blobs.sha256, spared));
  await tx
    .update(blobs)
    .set({ state: "deleting", leases: [lease], collectAfter: fromNow(timings.deleteWindow) })
    .where(isAnyOf(blobs.sha256, condemned));
  await dropVariants(
    write,
    rows.filter((row) => !row.isOwned).map((row) => row.sha256),
  );
  // What a reported blob was made from stays on record, so that deleting it does not save its original from a takedown.
  const isUnreported = sql`not exists (select from sepal.reports r where r.sha256 = optimisations.result)`;
  await tx.delete(optimisations).where(and(isAnyOf(optimisations.result, condemned), isUnreported));
  const freed = rows.filter((row) => !row.isLive && row.state === "stored");
  await addToTotals(tx, {
    blobs: -freed.length,
    bytes: -freed.reduce((sum, row) => sum + row.size, 0),
  });
  return { examined: rows.length, condemned };
}
