import { and, eq, sql } from "drizzle-orm";
import { errorCode, SetupError } from "../../base/errors.ts";
import { hashChunks } from "../../base/hash.ts";
import type { Sha256 } from "../../base/ids.ts";
import type { Log } from "../../base/log.ts";
import type { Catalogue } from "../../db/catalogue.ts";
import { blobs } from "../../db/schema.ts";
import { type BlobStore, MissingBytes } from "../../store/store.ts";

export interface IntegrityDependencies {
  catalogue: Catalogue;
  store: BlobStore;
  log: Log;
}

export type BlobHealth = "whole" | "missing" | "damaged";

/** Hashes a blob's stored bytes and records what it finds. A blob that is deleted or replaced meanwhile counts as whole. */
export async function checkBlob(
  { catalogue, store }: IntegrityDependencies,
  sha256: Sha256,
  signal?: AbortSignal,
): Promise<BlobHealth> {
  const isStored = and(eq(blobs.sha256, sha256), eq(blobs.state, "stored"));
  const [row] = await catalogue.db
    .select({ putBy: blobs.putBy, isDamaged: blobs.isDamaged })
    .from(blobs)
    .where(isStored);
  if (!row) return "whole";
  const health = await examine(store, sha256, signal);
  const isDamaged = health !== "whole";
  if (isDamaged === row.isDamaged) return health;
  // A disk that has come unmounted must not be recorded as the loss of every blob.
  if ((await store.readId()) === undefined)
    throw new SetupError(`${store.location} has gone. Is its disk mounted?`);

  const recorded = await catalogue.write(async (write) => {
    write.changed(await write.lockAll([sha256]));
    return write.tx
      .update(blobs)
      .set({ isDamaged })
      .where(and(isStored, sql`${blobs.putBy} is not distinct from ${row.putBy}`))
      .returning();
  });
  return recorded.length > 0 ? health : "whole";
}

export async function examine(store: BlobStore, sha256: Sha256, signal?: AbortSignal): Promise<BlobHealth> {
  try {
    return (await hashChunks(await store.open(sha256), signal)) === sha256 ? "whole" : "damaged";
  } catch (error) {
    if (error instanceof MissingBytes) return "missing";
    if (["EIO", "EISDIR", "EBADMSG", "EUCLEAN"].includes(errorCode(error) ?? "")) return "damaged";
    throw error;
  }
}

export async function checkAndLog(
  deps: IntegrityDependencies,
  sha256: Sha256,
  signal?: AbortSignal,
): Promise<void> {
  const health = await checkBlob(deps, sha256, signal);
  if (health !== "whole")
    deps.log.error({ sha256 }, `A blob is ${health}. Upload it again, or use sepal verify --repair-from`);
}
