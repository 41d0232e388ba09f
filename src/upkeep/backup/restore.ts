import { forEach } from "../../base/each.ts";
import { SetupError, unlessMissing } from "../../base/errors.ts";
import { hashFile } from "../../base/hash.ts";
import type { Sha256 } from "../../base/ids.ts";
import type { ProgressListener } from "../../base/progress.ts";
import type { DatabaseAddress } from "../../db/connection.ts";
import { migrateTo, underMigrationLock } from "../../db/migrate.ts";
import { dropTables, isUnused, loadTable } from "../../db/tables.ts";
import { schemaVersion } from "../../db/version.ts";
import type { Spool } from "../../store/spool.ts";
import type { BlobStore } from "../../store/store.ts";
import type { CopyReport } from "./backup.ts";
import { type BackupFolder, copyBlob, LIVE_LIST, type Manifest } from "./folder.ts";

const BLOBS_AT_ONCE = 8;

/** A database and a store that have not been paired. */
export interface Target {
  address: DatabaseAddress;
  store: BlobStore;
  spool: Spool;
}

/** Fills an empty database, and with `withBytes` an empty store. An interrupted restore can be run again. */
export async function restore(
  { address, store, spool }: Target,
  folder: BackupFolder,
  withBytes: boolean,
  listener: ProgressListener,
): Promise<CopyReport> {
  const manifest = await folder.requireManifest();
  if (withBytes && !manifest.hasBytes)
    throw new SetupError("This backup holds only the catalogue. Restore it with --catalogue-only.");
  await checkCatalogue(folder, manifest);
  const notEmpty = new SetupError(
    "The database is not empty. Restore into a new SEPAL_DATA_DIR or DATABASE_URL.",
  );
  const report = { copied: 0, present: 0, broken: 0 };
  if (!(await underMigrationLock(address, isUnused))) {
    const [loaded] = await underMigrationLock(address, (tx) => tx`select id from sepal.instance`);
    if (loaded?.id !== manifest.id || (await store.readId()) !== unfinished(manifest)) throw notEmpty;
    // An earlier run did everything but this.
    await store.writeId(manifest.id);
    return report;
  }

  const broken: Sha256[] = [];
  if (withBytes) {
    await claimStore(store, manifest);
    await forEach(folder.liveBlobs(manifest), BLOBS_AT_ONCE, async (blob) => {
      const outcome = await copyBlob(blob, folder.store, store, spool);
      if (outcome === "copied" || outcome === "present") report[outcome]++;
      else {
        report.broken = broken.push(blob.sha256);
        listener.onProblem(`${outcome} ${blob.sha256}`);
      }
      listener.onProgress(`Restoring blobs: ${report.copied + report.present}`);
    });
  } else if ((await store.readId()) !== manifest.id) {
    throw new SetupError(
      `${store.location} is not the store that this catalogue describes. Check the SEPAL_S3_ settings.`,
    );
  }

  // The tables are loaded as they were then, and go through the later migrations like any other database.
  listener.onProgress("Restoring the catalogue");
  await underMigrationLock(address, async (tx) => {
    if (!(await isUnused(tx))) throw notEmpty;
    await dropTables(tx);
    await migrateTo(tx, manifest.schema);
    for (const table of manifest.tables) await loadTable(tx, table, folder.lines(manifest, table));
    await migrateTo(tx, schemaVersion());
    await tx`update sepal.blobs set is_damaged = true where sha256 = any(${broken}::text[])`;
  });
  await store.writeId(manifest.id);
  return report;
}

async function checkCatalogue(folder: BackupFolder, manifest: Manifest): Promise<void> {
  for (const name of [...manifest.tables, LIVE_LIST]) {
    const path = folder.path(manifest, name);
    if ((await unlessMissing(hashFile(path))) !== manifest.sha256[name])
      throw new SetupError(`${path} is missing or damaged.`);
  }
}

/** Until the restore is done the store has an id that no server accepts, and that only the same restore may resume. */
const unfinished = ({ id }: Manifest): string => `restoring ${id}`;

async function claimStore(store: BlobStore, manifest: Manifest): Promise<void> {
  const present = await store.readId();
  if (present === unfinished(manifest)) return;
  for await (const _ of store.list()) {
    const advice =
      present === manifest.id
        ? "It is this backup's own store: to keep its blobs, use --catalogue-only."
        : "Restore into an empty one.";
    throw new SetupError(`${store.location} is not empty. ${advice}`);
  }
  await store.writeId(unfinished(manifest));
}
