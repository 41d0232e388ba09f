import { type FileHandle, open } from "node:fs/promises";
import { connect } from "node:net";
import { errorCode, errorMessage, SetupError } from "../../base/errors.ts";

// Process ids and shared memory, by which Postgres guards its folder, say nothing across containers. These two do.

/**
 * Takes a kernel lock on a file, or gives nothing if it is held. A child that inherits the file holds the lock
 * too, with its own children, until the last of them has ended, however that happens.
 */
export async function tryLockFile(path: string): Promise<FileHandle | undefined> {
  const { tryLock } = await import("fs-native-extensions");
  const file = await open(path, "a");
  try {
    // Root may make it for a folder that is another user's, and that folder is closed to everyone else.
    await file.chmod(0o666).catch(() => {});
    if (tryLock(file.fd)) return file;
  } catch (error) {
    await file.close();
    throw new SetupError(
      `Cannot lock ${path} (${errorMessage(error)}). Use a file system that has locks, or set DATABASE_URL.`,
    );
  }
  await file.close();
  return undefined;
}

/** Whether anything listens on a socket. One that is too busy to be reached counts. */
export function isListening(path: string): Promise<boolean> {
  const socket = connect(path);
  return new Promise<boolean>((resolve) => {
    socket.once("connect", () => resolve(true));
    socket.once("error", (error) => resolve(!["ECONNREFUSED", "ENOENT"].includes(errorCode(error) ?? "")));
  }).finally(() => socket.destroy());
}
