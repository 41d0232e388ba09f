import { randomBytes } from "node:crypto";
import { rm, stat, statfs, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { unlessMissing } from "../../base/errors.ts";
import { MiB } from "../../base/units.ts";

/** Three segments of Postgres's log. */
const SIZE = 48 * MiB;
/** With less than this free, Postgres cannot begin its next segment. */
const RELEASE_BELOW = 20 * MiB;
/** What uploads and reports must leave free, whatever the setting, so that they never take a released reserve. */
export const LEAST_FREE_DISK = 96 * MiB;

/**
 * Keeps a file that does nothing but hold disk space, and gives that up when something else has filled the disk.
 * Postgres can then still start, and take deletes and bans. It answers whether it has just given it up.
 */
export async function adjustReserve(dataDir: string): Promise<boolean> {
  const path = join(dataDir, "reserve");
  const [{ bavail, bsize }, held] = await Promise.all([statfs(dataDir), unlessMissing(stat(path))]);
  const free = bavail * bsize;
  const mustRelease = held !== undefined && free < RELEASE_BELOW;
  if (mustRelease) await rm(path, { force: true });
  else if ((held?.size ?? 0) < SIZE && free > LEAST_FREE_DISK + SIZE) {
    // Zeros would take no room on a file system that compresses.
    await writeFile(path, Array<Buffer>(SIZE / MiB).fill(randomBytes(MiB)), { mode: 0o600 });
  }
  return mustRelease;
}
