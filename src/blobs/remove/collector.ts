import { randomUUID } from "node:crypto";
import { and, arrayContains, type Column, gt, lte, ne, type SQL, sql } from "drizzle-orm";
import PQueue from "p-queue";
import { hashesOf, type Sha256 } from "../../base/ids.ts";
import type { Timings } from "../../base/timings.ts";
import type { Catalogue } from "../../db/catalogue.ts";
import type { Queries } from "../../db/connection.ts";
import { fromNow, isAnyOf, NOW } from "../../db/fragments.ts";
import { blobs, instance, optimisations, pictures, reports } from "../../db/schema.ts";
import type { Write } from "../../db/write.ts";
import type { BlobStore } from "../../store/store.ts";
import { isKept, isLive } from "../blob.ts";
import { dropVariants } from "./unlink-variants.ts";

const ROWS_PER_ROUND = 100;
const REMOVALS_AT_ONCE = 8;

interface Dependencies {
  catalogue: Catalogue;
  store: Pick<BlobStore, "remove">;
  timings: Timings;
}

/**
 * One round of freeing the bytes of blobs that are no longer live. It answers whether more may be waiting.
 *
 * A row is committed as `deleting` before its bytes go, and dropped only once no delete can be in flight: at
 * once when the store confirms, or else by a later round, after the delete window. Until then no upload can claim
 * the hash, so a late delete never meets fresh bytes.
 */
export async function collect({ catalogue, store, timings }: Dependencies): Promise<boolean> {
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
  // Removing a blob leaves its variants for the next round.
  return examined > 0;
}

const isDue = and(
  lte(blobs.collectAfter, NOW),
  sql`(select collector_rests_until <= now() from sepal.instance)`,
);

/** Keeps all bytes in the store for the next while. Deletes still take effect; only the freeing of space waits. */
export async function pauseCollector(catalogue: Catalogue, milliseconds: number): Promise<void> {
  // Alone, so that every round which began without knowing of it has ended.
  await catalogue.writeAlone(({ tx }) => renewPause(tx, milliseconds));
}

export async function isCollectorPaused(db: Queries): Promise<boolean> {
  return (await db.$count(instance, gt(instance.collectorRestsUntil, NOW))) > 0;
}

/** Lengthens a pause, or with 0 ends it. */
export async function renewPause(db: Queries, milliseconds: number): Promise<void> {
  await db.update(instance).set({ collectorRestsUntil: fromNow(milliseconds) });
}

/** The other ends of the links that go with a row: its variants if it is not kept, and its sources if it is not live. */
const relatives = sql<Sha256[]>`array(
  select result from sepal.variants where source = blobs.sha256 and not ${isKept}
  union all select source from sepal.variants where result = blobs.sha256 and not ${isLive})`;

/** Locks due rows with their relatives, or a source could gain an owner while its variant is condemned. The busy ones wait. */
async function lockDue(write: Write) {
  const { tx } = write;
  const due = await tx
    .select({ sha256: blobs.sha256, relatives })
    .from(blobs)
    .where(isDue)
    .orderBy(blobs.collectAfter)
    .limit(ROWS_PER_ROUND)
    .for("update", { skipLocked: true });
  const { held } = await write.lock(due.flatMap((row) => row.relatives));
  // Read anew, since a statement sees other tables as they were before it had its locks.
  const rows = await tx
    .select({ sha256: blobs.sha256, size: blobs.size, state: blobs.state, isLive, isKept, relatives })
    .from(blobs)
    .where(isAnyOf(blobs.sha256, hashesOf(due)));
  return rows.filter((row) => row.relatives.every((sha256) => held.has(sha256)));
}

/** Voids the lapsed leases on due rows, and takes those that are not live for this round. */
async function condemn(
  write: Write,
  lease: string,
  timings: Timings,
): Promise<{ examined: number; condemned: Sha256[] }> {
  const { tx } = write;
  const rows = await lockDue(write);
  const spared = hashesOf(rows.filter((row) => row.isLive));
  const condemned = hashesOf(rows.filter((row) => !row.isLive));

  await tx.update(blobs).set({ leases: [], collectAfter: null }).where(isAnyOf(blobs.sha256, spared));
  await tx
    .update(blobs)
    .set({ state: "deleting", leases: [lease], collectAfter: fromNow(timings.deleteWindow) })
    .where(isAnyOf(blobs.sha256, condemned));
  await dropVariants(write, hashesOf(rows.filter((row) => !row.isKept)), condemned);
  await forgetUnreported(tx, condemned);
  for (const { isLive, state, size } of rows)
    if (!isLive && state === "stored") write.ledger.countBlob(size, -1);
  return { examined: rows.length, condemned };
}

/**
 * What a reported blob was made from and looks like stays on record, so that deleting it does not save it from a takedown.
 * The server's own reports go, since a stranger could have any number of them made.
 */
async function forgetUnreported(tx: Queries, hashes: Sha256[]): Promise<void> {
  const isUnreported = (sha256: Column): SQL =>
    sql`${isAnyOf(sha256, hashes)} and not exists (select from sepal.reports r where r.sha256 = ${sha256})`;
  await tx.delete(reports).where(and(isAnyOf(reports.sha256, hashes), ne(reports.source, "notice")));
  await Promise.all([
    tx.delete(optimisations).where(isUnreported(optimisations.result)),
    tx.delete(pictures).where(isUnreported(pictures.sha256)),
  ]);
}
