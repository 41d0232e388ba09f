import { existsSync } from "node:fs";
import { Command, Option } from "commander";
import { SetupError } from "../../base/errors.ts";
import { formatBytes, formatCount } from "../../base/units.ts";
import type { ImportJob, ImportReport, Source } from "../../transfer/import/import.ts";
import { loadSettings } from "../environment.ts";
import { print, withProgress } from "../terminal.ts";
import { pubkeyArgument, withLocalCore } from "./local.ts";

type Options = Omit<Source, "folder"> & { dryRun?: boolean };

export function importCommand(): Command {
  return new Command("import")
    .description("copy in another server's blobs, or any folder of files")
    .argument("<folder>", "where the files are; it is only read")
    .addOption(
      new Option("--blossom-server <sqlite-file>", "take owners from blossom-server's database").conflicts([
        "haven",
        "csv",
      ]),
    )
    .addOption(new Option("--haven <jsonl-file>", "take owners from a haven backup").conflicts("csv"))
    .option("--csv <file>", "take owners from a table of hash, pubkey, type and time")
    .addOption(new Option("--dates <order>", "how to read 01/02/2024 in the table").choices(["dmy", "mdy"]))
    .option("--owner <npub>", "who owns the files that have no other owner", pubkeyArgument)
    .option("--dry-run", "check everything and store nothing")
    .action(runImport);
}

async function runImport(folder: string, { dryRun, ...source }: Options): Promise<void> {
  const absent = [folder, source.blossomServer, source.haven, source.csv].find(
    (path) => path !== undefined && !existsSync(path),
  );
  if (absent !== undefined) throw new SetupError(`${absent} does not exist.`);
  const { importFolder } = await import("../../transfer/import/import.ts");

  const run = ({
    settings,
    ingest,
    catalogue,
  }: Pick<ImportJob, "settings" | "ingest" | "catalogue">): Promise<ImportReport> =>
    withProgress((listener) => importFolder({ ...source, ...listener, folder, settings, ingest, catalogue }));
  const report = dryRun
    ? await run({ settings: await loadSettings() })
    : await withLocalCore("new or existing", run);

  const amount = `${formatCount(report.imported, "file")} (${formatBytes(report.bytes)})`;
  print(
    dryRun
      ? `Would import ${amount}, less any that are here already.`
      : `Imported ${amount}. Already here: ${report.alreadyHere}.`,
  );
  if (report.ownerless > 0)
    print(`With no owner, so that only admins can delete them: ${report.ownerless}. --owner gives them one.`);
  if (report.pastRetention > 0)
    print(
      `SEPAL_RETENTION ${dryRun ? "would then" : "will now"} remove ${formatCount(report.pastRetention, "upload")}.`,
    );
  if (report.problems === 0) return;
  print(`Problems, listed above: ${report.problems}.`);
  process.exitCode = 1;
}
