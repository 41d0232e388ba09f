import { Command, Option } from "commander";
import { SetupError } from "../../base/errors.ts";
import type { Pubkey } from "../../base/ids.ts";
import { formatCount, formatInstant } from "../../base/units.ts";
import type { Place } from "../../settings/backup.ts";
import { parseDuration } from "../../settings/values.ts";
import { parseTime } from "../../transfer/import/dates.ts";
import { loadSettings } from "../environment.ts";
import { print } from "../terminal.ts";
import { BACKUP_ARGUMENT, backupArgument, openBackup } from "./backup.ts";
import { commandActor, pubkeyArgument, storeName, withLocalCore, withStorage } from "./local.ts";

interface Options {
  at?: string;
  pubkey?: string;
  catalogueOnly?: boolean;
}

export function restoreCommand(): Command {
  return new Command("restore")
    .description(
      "fill the empty database and store that the settings name from a backup, or put one key's files back",
    )
    .argument(...BACKUP_ARGUMENT)
    .option(
      "--at <time>",
      'use the last snapshot at or before this time, such as "2026-03-01 14:05" (UTC) or "2 days ago"',
    )
    .option("--pubkey <pubkey>", "put only this key's missing files back, into a server that is in use")
    .addOption(
      new Option("--catalogue-only", "keep the store that the backup was made of").conflicts("pubkey"),
    )
    .action(async (typed: string | undefined, { at, pubkey, catalogueOnly }: Options) => {
      const [place, time] = [await backupArgument(typed), at === undefined ? undefined : timeArgument(at)];
      await (pubkey === undefined
        ? restoreAll(place, time, !catalogueOnly)
        : putBack(place, time, pubkeyArgument(pubkey)));
    });
}

function timeArgument(typed: string): Date {
  const age = parseDuration(typed.replace(/\s*ago\s*$/i, "").replace(/^\s*yesterday\s*$/i, "1d"));
  if (age) return new Date(Date.now() - age * 1000);
  try {
    // A time in whole seconds, as --list gives it, takes in all of that second.
    const fraction = /:\d\d(\.\d+)/.exec(typed)?.[1] ?? ".999";
    return new Date(parseTime(typed.trim()) * 1000 + Math.round(Number(fraction) * 1000));
  } catch {
    throw new SetupError(
      '--at must be a time with its year first, such as "2026-03-01 14:05", or an age such as "2 days ago".',
    );
  }
}

async function restoreAll(place: Place, at: Date | undefined, withBytes: boolean): Promise<void> {
  const { restore } = await import("../../upkeep/backup/restore.ts");
  const settings = await loadSettings();
  using backup = await openBackup(place);
  // Before a data folder is made.
  await backup.requireContents();
  // As the server, so that it is refused while one is running on the same data.
  const { snapshot, blobs, leftOut, takenDown } = await withStorage(settings, "server", (target, listener) =>
    restore(target, backup, { at, withBytes, retention: settings.retention }, listener),
  );
  print(
    `Restored the catalogue${withBytes ? ` and ${formatCount(blobs, "blob")}` : ""}, as of ${formatInstant(snapshot.created)}.`,
  );
  print(`The blobs are in ${storeName(settings)}.`);
  if (takenDown > 0)
    print(`Taken down or erased since, and not restored: ${formatCount(takenDown, "upload")}.`);
  if (!withBytes) print("Run sepal verify to see how the store has changed since the backup.");
  if (settings.backup)
    print("If this is only a trial, unset SEPAL_BACKUP, or this server will add its own snapshots there.");
  reportLeftOut(leftOut);
}

async function putBack(place: Place, at: Date | undefined, pubkey: Pubkey): Promise<void> {
  const { putBack } = await import("../../upkeep/backup/put-back.ts");
  using backup = await openBackup(place);
  const { snapshot, restored, present, expired, banned, leftOut } = await withLocalCore(
    "existing",
    (core, listener) => putBack(core, backup, { pubkey, at, actor: commandActor() }, listener),
  );
  print(`Put back ${formatCount(restored, "file")} from the snapshot of ${formatInstant(snapshot.created)}.`);
  print(`There already: ${present}. Expired: ${expired}. Taken down or banned: ${banned}.`);
  if (restored === 0) print("For an earlier snapshot, add --at. sepal backup --list shows them.");
  reportLeftOut(leftOut);
}

function reportLeftOut(count: number): void {
  if (count === 0) return;
  print(`Left out, since the backup has no good copy: ${count}.`);
  process.exitCode = 1;
}
