import { access, chmod, constants, mkdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { errorMessage, SetupError, unlessMissing } from "../base/errors.ts";

/** The mode of every folder that holds uploads, or what people have said of them. */
export const PRIVATE = 0o700;

/** Makes the data folder unless it is there, or says why this user cannot have it. */
export async function makeDataFolder(dir: string): Promise<void> {
  await checkDataFolder(dir);
  await mkdir(dir, { recursive: true, mode: PRIVATE }).catch(unusable);
  // One that was there may have other uses, so only what Sepal keeps in it is closed.
  for (const name of ["blobs", "spool", "s3-cache"]) await closeToOthers(join(dir, name));
}

/** Makes something private that every user could read. What its owner has opened to a group alone stays so. */
export async function closeToOthers(path: string): Promise<void> {
  const mode = (await stat(path).catch(() => undefined))?.mode ?? 0;
  // Some file systems have no modes, and only an owner may change one.
  if (mode & 0o007) await chmod(path, mode & ~0o077).catch(() => {});
}

/** Refuses a data folder that is there and is not this user's to use. It changes nothing. */
export async function checkDataFolder(dir: string): Promise<void> {
  const stats = await unlessMissing(stat(dir)).catch(unusable);
  if (!stats) return;
  if (!stats.isDirectory()) unusable(`${dir} is a file`);
  await access(dir, constants.R_OK | constants.W_OK | constants.X_OK).catch((error: unknown) => {
    const self = process.getuid?.();
    if (self === 0 || stats.uid === self) unusable(error);
    throw new SetupError(
      `${dir} belongs to the user with id ${stats.uid}. Run this as that user, or hand it over: sudo chown -R ${self} ${dir}`,
    );
  });
}

function unusable(cause: unknown): never {
  throw new SetupError(
    `Cannot use the data folder (${errorMessage(cause)}). Check SEPAL_DATA_DIR, and which user runs this.`,
  );
}
