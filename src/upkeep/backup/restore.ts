import { eq, isNotNull } from "drizzle-orm";
import { forEach, isEmpty } from "../../base/each.ts";
import { SetupError } from "../../base/errors.ts";
import type { ProgressListener } from "../../base/progress.ts";
import { Teardown } from "../../base/teardown.ts";
import { collect } from "../../blobs/remove/collector.ts";
import { Catalogue } from "../../db/catalogue.ts";
import { NOW } from "../../db/fragments.ts";
import { migrateTo, underMigrationLock } from "../../db/migrate.ts";
import { blobs, instance } from "../../db/schema.ts";
import { dropTables, isBeingRestored, isUnused, loadTable } from "../../db/tables.ts";
import { schemaVersion } from "../../db/version.ts";
import type { RetentionRule } from "../../settings/rules.ts";
import type { BlobStore } from "../../store/store.ts";
import { liveBlobs, mergeByHash, storedBlobs } from "../by-hash.ts";
import { COPIES_AT_ONCE, Copier } from "../copier.ts";
import { MARKS, type Unpaired } from "../pairing.ts";
import type { Backup } from "./backup.ts";
import { beginBranch } from "./branches.ts";
import { catchUp, endWhatHasExpired } from "./catch-up.ts";
import type { List } from "./list.ts";
import { type Snapshot, snapshotAt } from "./snapshot.ts";

export interface RestoreOptions {
  /** Left out, the newest snapshot is restored. */
  at?: Date;
  withBytes: boolean;
  retention: RetentionRule[];
}

export interface RestoreReport {
  snapshot: Snapshot;
  blobs: number;
  /** Blobs whose bytes are missing, damaged or unreadable in the backup. */
  leftOut: number;
  /** Uploads that the snapshot has, and that have been taken down or erased since. */
  takenDown: number;
}

/** Fills an empty database, and with `withBytes` an empty store. No server starts on them until it has ended, and it can be run again. */
export async function restore(
  target: Unpaired,
  backup: Backup,
  { at, withBytes, retention }: RestoreOptions,
  listener: ProgressListener,
): Promise<RestoreReport> {
  const { address, store, spool, timings } = target;
  const { snapshots, damaged } = await backup.requireContents();
  for (const name of damaged) listener.onProblem(`damaged ${name}`);
  const snapshot = snapshotAt(snapshots, at);
  if (withBytes && !snapshot.hasBytes)
    throw new SetupError("This backup holds only the catalogue. Restore it with --catalogue-only.");
  listener.onProgress("Restoring the catalogue");
  await loadCatalogue(target, backup, snapshot, withBytes);

  const catalogue = new Catalogue(address, timings);
  try {
    const later = snapshots.slice(snapshots.indexOf(snapshot) + 1);
    const takenDown = await catchUp({ catalogue, backup, spool }, later, listener);
    if (!withBytes) await endWhatHasExpired(catalogue, retention);
    await forgetAllButLive(catalogue, target);
    const counts = withBytes
      ? await copyBlobs(target, catalogue, backup, listener)
      : { blobs: 0, leftOut: 0 };
    await beginBranch(catalogue.db, snapshots);
    await store.writeId(snapshot.id);
    await catalogue.db.update(instance).set({ isRestoring: false });
    return { ...counts, snapshot, takenDown };
  } finally {
    await catalogue.close();
  }
}

/** The tables are loaded as they were then, and go through the later migrations like any other database. */
async function loadCatalogue(
  { address, store, spool }: Unpaired,
  backup: Backup,
  snapshot: Snapshot,
  withBytes: boolean,
): Promise<void> {
  await using teardown = new Teardown();
  const tables = new Map<string, List>();
  for (const table of snapshot.tables)
    tables.set(table, teardown.use(await backup.fetch(snapshot, table, spool)));

  await underMigrationLock(address, async (tx) => {
    const isResumed = await isBeingRestored(tx);
    if (!isResumed && !(await isUnused(tx)))
      throw new SetupError(
        "The database is not empty. Restore into a new SEPAL_DATA_DIR or DATABASE_URL, or add --pubkey to put one key's files back.",
      );
    await (withBytes ? claimStore(store, snapshot, isResumed) : requireOwnStore(store, snapshot));
    await dropTables(tx);
    await migrateTo(tx, snapshot.schema);
    for (const [table, list] of tables) await loadTable(tx, table, list.lines());
    await migrateTo(tx, schemaVersion());
    await tx`update sepal.instance set is_restoring = true, collector_rests_until = now()`;
  });
}

async function claimStore(store: BlobStore, { id }: Snapshot, isResumed: boolean): Promise<void> {
  const present = await store.readId();
  if (present === MARKS.restoring(id) || (isResumed && present === id)) return;
  if (!(await isEmpty(store.list()))) {
    const ifOwn =
      " Only if its database is lost, and no server uses it, keep its blobs with --catalogue-only.";
    throw new SetupError(
      `${store.location} is not empty. Restore into a new SEPAL_DATA_DIR, bucket or SEPAL_S3_PREFIX.${present === id ? ifOwn : ""}`,
    );
  }
  await store.writeId(MARKS.restoring(id));
}

async function requireOwnStore(store: BlobStore, { id }: Snapshot): Promise<void> {
  if ((await store.readId()) !== id)
    throw new SetupError(
      `${store.location} is not the store that this catalogue describes. Check the SEPAL_S3_ settings.`,
    );
}

/**
 * Has the collector drop the rows of what is not live, and remove no bytes. Any that the store has under such a hash have been
 * uploaded again since the snapshot, and so stay as strays for `sepal recover`.
 */
async function forgetAllButLive(catalogue: Catalogue, { timings }: Unpaired): Promise<void> {
  await catalogue.db.update(blobs).set({ collectAfter: NOW }).where(isNotNull(blobs.collectAfter));
  while (await collect({ catalogue, timings, store: { remove: async () => {} } }));
}

/** Damage is judged by the backup's bytes alone, since it may hold what the server had lost. */
async function copyBlobs(
  { store, spool }: Unpaired,
  { db }: Catalogue,
  backup: Backup,
  listener: ProgressListener,
): Promise<Pick<RestoreReport, "blobs" | "leftOut">> {
  const counts = { blobs: 0, leftOut: 0 };
  const copier = new Copier({ from: backup.blobs, to: store, spool });
  await db.update(blobs).set({ isDamaged: false }).where(eq(blobs.isDamaged, true));
  const rows = mergeByHash({ live: liveBlobs(db), held: storedBlobs(store) });
  await forEach(rows, COPIES_AT_ONCE, async ({ sha256, live, held }) => {
    if (!live) return;
    const flaw = held ? undefined : await copier.copy(live);
    counts[flaw ? "leftOut" : "blobs"]++;
    if (flaw) {
      await db.update(blobs).set({ isDamaged: true }).where(eq(blobs.sha256, sha256));
      listener.onProblem(`${flaw} ${sha256}`);
    }
    listener.onProgress(`Restoring blobs: ${counts.blobs}`);
  });
  return counts;
}
