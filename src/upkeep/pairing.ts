import { IF_LOST, SetupError } from "../base/errors.ts";
import type { Timings } from "../base/timings.ts";
import type { DatabaseAddress, Queries } from "../db/connection.ts";
import { blobs, instance } from "../db/schema.ts";
import type { Spool } from "../store/spool.ts";
import type { BlobStore } from "../store/store.ts";

/** A database and a store as they are, not yet known to belong together. */
export interface Unpaired {
  address: DatabaseAddress;
  store: BlobStore;
  spool: Spool;
  timings: Timings;
}

/** What a store has in place of its catalogue's id while no server may use it. */
export const MARKS = {
  backup: (id: string): string => `backup of ${id}`,
  restoring: (id: string): string => `restoring ${id}`,
  moving: (id: string): string => `moving ${id}`,
  moved: (id: string, location = ""): string => `moved ${id} to ${location}`,
};

const UNFINISHED_RESTORE = "A restore has not finished. Run sepal restore again.";

/** Says why no server may use a store, if what it has for an id is a mark. */
export function explainMark({ location }: BlobStore, storeId = ""): string | undefined {
  if (storeId.startsWith("backup ")) return `${location} is a backup. Use sepal restore.`;
  if (storeId.startsWith("restoring ")) return UNFINISHED_RESTORE;
  if (storeId.startsWith("moving "))
    return `The move to ${location} has not finished. With the former settings, run your sepal move-store command with --finish.`;
  const [, destination] = /^moved \S+ to (.+)/s.exec(storeId) ?? [];
  return (
    destination &&
    `The blobs have moved from ${location} to ${destination}. Change the settings. Your sepal move-store command says how, if you run it again.`
  );
}

/**
 * Makes sure that catalogue and store belong together, pairing them when both are new. A new bucket must not
 * look like a server that lost everything, and an empty database must not take over a full store.
 */
export async function pair(db: Queries, store: BlobStore): Promise<void> {
  const [catalogue] = await db.select({ id: instance.id, isRestoring: instance.isRestoring }).from(instance);
  const [anyBlob] = await db.select({ sha256: blobs.sha256 }).from(blobs).limit(1);
  const storeId = await store.readId();
  if (!catalogue) throw new Error("The catalogue has no id.");
  if (catalogue.isRestoring) throw new SetupError(UNFINISHED_RESTORE);
  if (storeId === catalogue.id) return;
  if (storeId === undefined && !anyBlob) return store.writeId(catalogue.id);
  throw new SetupError(
    storeId === undefined
      ? `The database lists blobs, but ${store.location} is not where they were stored. Check SEPAL_DATA_DIR and the SEPAL_S3_ settings.`
      : (explainMark(store, storeId) ??
          `${store.location} belongs to another database. Check DATABASE_URL, or give this server an empty store. ${IF_LOST}`),
  );
}
