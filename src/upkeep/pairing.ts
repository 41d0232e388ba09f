import { IF_LOST, SetupError } from "../base/errors.ts";
import type { Queries } from "../db/connection.ts";
import { blobs, instance } from "../db/schema.ts";
import type { BlobStore } from "../store/store.ts";

/**
 * Makes sure that catalogue and store belong together, pairing them when both are new. A new bucket must not
 * look like a server that lost everything, and an empty database must not take over a full store.
 */
export async function pair(db: Queries, store: BlobStore): Promise<void> {
  const [catalogue] = await db.select({ id: instance.id }).from(instance);
  const [anyBlob] = await db.select({ sha256: blobs.sha256 }).from(blobs).limit(1);
  const storeId = await store.readId();
  if (!catalogue) throw new Error("The catalogue has no id.");
  if (storeId === catalogue.id) return;
  if (storeId === undefined && !anyBlob) return store.writeId(catalogue.id);
  throw new SetupError(
    storeId === undefined
      ? `The database lists blobs, but ${store.location} is not where they were stored. Check SEPAL_DATA_DIR and the SEPAL_S3_ settings.`
      : `${store.location} belongs to another database. Check DATABASE_URL, or give this server an empty store. ${IF_LOST}`,
  );
}
