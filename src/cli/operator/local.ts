import { existsSync } from "node:fs";
import { stat } from "node:fs/promises";
import { userInfo } from "node:os";
import { join } from "node:path";
import { errorMessage, IF_LOST, rootCause, SetupError, unlessMissing } from "../../base/errors.ts";
import { type Pubkey, parsePubkey } from "../../base/ids.ts";
import { createLog } from "../../base/log.ts";
import type { ProgressListener } from "../../base/progress.ts";
import { LONG_QUERY_MS } from "../../base/timings.ts";
import type { Core } from "../../core.ts";
import type { Role } from "../../db/embedded/embedded.ts";
import type { Admin } from "../../protocol/admin.ts";
import { type Place, place } from "../../settings/backup.ts";
import { ownUrl, type Settings } from "../../settings/schema.ts";
import type { Parser } from "../../settings/values.ts";
import type { CoreOptions } from "../../start/components.ts";
import type { Storage, StorageOptions } from "../../start/storage.ts";
import { checkDataFolder } from "../../store/data-folder.ts";
import { loadSettings } from "../environment.ts";
import { printNotice } from "../terminal.ts";
import { type Job, runJob } from "./job.ts";

/**
 * Opens this machine's catalogue and store for a command. With `existing`, it refuses to make new ones: a ban
 * given in the wrong folder would seem to work and do nothing.
 */
export async function withLocalCore<T>(data: "existing" | "new or existing", job: Job<Core, T>): Promise<T> {
  const settings = await loadSettings();
  await (data === "existing" ? requireData(settings) : checkDataFolder(settings.dataDir));
  const isNew = !existsSync(join(settings.dataDir, settings.databaseUrl ? "blobs" : "postgres"));
  return withCore(settings, {}, (core, listener) => {
    if (isNew && !(settings.databaseUrl && settings.s3Bucket))
      printNotice(
        `Made a new data folder, ${settings.dataDir}. If your server has another, stop this and run it in the server's folder, or set SEPAL_DATA_DIR.`,
      );
    return job(core, listener);
  });
}

/** The same, for a command that does what an admin can. */
export async function withAdmin<T>(
  work: (admin: Admin, core: Core, listener: ProgressListener) => Promise<T>,
): Promise<T> {
  const { adminActions } = await import("../../actions/admin.ts");
  return withLocalCore("existing", (core, listener) => {
    const url = ownUrl(core.settings);
    const actor = { core, name: commandActor(), base: core.settings.downloadUrl ?? url, ownUrl: url };
    return work(adminActions(actor), core, listener);
  });
}

export async function withCore<T>(settings: Settings, options: CoreOptions, job: Job<Core, T>): Promise<T> {
  const { openCore } = await import("../../start/components.ts");
  return runJob(() => openCore(settings, { ...commandOptions(), ...options }), job);
}

export async function withStorage<T>(settings: Settings, role: Role, job: Job<Storage, T>): Promise<T> {
  const { openStorage } = await import("../../start/storage.ts");
  return runJob(() => openStorage(settings, { ...commandOptions(), role }), job);
}

export function hasDatabase({ databaseUrl, dataDir }: Settings): boolean {
  return databaseUrl !== undefined || existsSync(join(dataDir, "postgres"));
}

export async function requireData(settings: Settings): Promise<void> {
  const { dataDir } = settings;
  await checkDataFolder(dataDir);
  if (hasDatabase(settings)) return;
  throw new SetupError(
    existsSync(join(dataDir, "blobs"))
      ? `${dataDir} has blobs and no database. Set DATABASE_URL if it had one. ${IF_LOST}`
      : `There is no Sepal in ${dataDir}. Run this in the server's folder, or set SEPAL_DATA_DIR.`,
  );
}

/** For a command that has deleted something. */
export async function removeBytes(core: Core): Promise<void> {
  const { clearAway } = await import("../../tasks.ts");
  const isDone = await clearAway(core).catch((error: unknown) => {
    throw new SetupError(
      `That is done, but the bytes are still stored (${errorMessage(rootCause(error))}). The server removes them when it can.`,
    );
  });
  if (!isDone)
    printNotice("A backup is running, so the bytes stay until the server removes them afterwards.");
}

/** Where a command's blobs have gone, for its last line. */
export function storeName({ s3Bucket, dataDir }: Settings): string {
  return s3Bucket ? `the bucket ${s3Bucket}` : dataDir;
}

/** Refuses a path from the command line that is not what it must be, while it is still known which one it is. */
export async function requirePath(
  path: string,
  kind: "file" | "folder",
  { mayBeNew = false } = {},
): Promise<void> {
  const stats = await (mayBeNew ? unlessMissing(stat(path)) : stat(path));
  if (stats && stats.isDirectory() !== (kind === "folder"))
    throw new SetupError(`${path} is a ${kind === "folder" ? "file" : "folder"}, and this needs a ${kind}.`);
}

/** Reads an argument as a setting is read. */
export function parseArgument<T>(name: string, parse: Parser<T>, typed: string): T {
  try {
    return parse(typed.trim());
  } catch (error) {
    throw new SetupError(`${name} must be ${errorMessage(error)}.`);
  }
}

/** A folder or a bucket. */
export async function placeArgument(name: string, typed: string): Promise<Place> {
  const parsed = parseArgument(name, place, typed);
  if ("folder" in parsed) await requirePath(typed, "folder", { mayBeNew: true });
  return parsed;
}

export function commandOptions(): StorageOptions {
  return { log: createLog("warn", process.stderr), timings: { query: LONG_QUERY_MS } };
}

/** Who is at work, for the audit log. */
export function commandActor(): string {
  return `command line (${process.env.SUDO_USER ?? userInfo().username})`;
}

export function pubkeyArgument(text: string): Pubkey {
  const pubkey = parsePubkey(text.trim());
  // Not commander's own error, which would repeat a secret key that was pasted by mistake.
  if (!pubkey) throw new SetupError("That is not an npub or a hex pubkey.");
  return pubkey;
}
