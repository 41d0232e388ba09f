import { access, constants, mkdir, stat } from "node:fs/promises";
import { errorMessage, SetupError, unlessMissing } from "../base/errors.ts";

/** Makes the data folder unless it is there, or says why this user cannot have it. */
export async function makeDataFolder(dir: string): Promise<void> {
  await checkDataFolder(dir);
  await mkdir(dir, { recursive: true, mode: 0o700 }).catch(unusable);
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
