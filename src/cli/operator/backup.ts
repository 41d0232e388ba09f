import { Command } from "commander";
import { formatCount } from "../../base/units.ts";
import type { CopyReport } from "../../upkeep/backup/backup.ts";
import { loadSettings } from "../environment.ts";
import { print, withProgress } from "../terminal.ts";
import { commandOptions, withLocalCore } from "./local.ts";

interface Options {
  catalogueOnly?: boolean;
  rehash?: boolean;
}

export function backupCommand(): Command {
  return new Command("backup")
    .description("make or update a backup, while the server runs")
    .argument("<folder>")
    .option("--catalogue-only", "leave the bytes where they are")
    .option("--rehash", "check the blobs that are in the backup already, and copy damaged ones again")
    .action(async (dir: string, { catalogueOnly, rehash }: Options) => {
      const { backUp } = await import("../../upkeep/backup/backup.ts");
      const report = await withLocalCore("existing", (core) =>
        withProgress((listener) => backUp(core, dir, { hasBytes: !catalogueOnly, rehash }, listener)),
      );
      summarise("Backed up", report, catalogueOnly);
    });
}

export function restoreCommand(): Command {
  return new Command("restore")
    .description("fill the empty database and store that the settings name, from a backup")
    .argument("<folder>")
    .option("--catalogue-only", "keep the store that the backup was made of")
    .action(async (dir: string, { catalogueOnly }: Options) => {
      const [{ withStorage }, { BackupFolder }, { restore }] = await Promise.all([
        import("../../server.ts"),
        import("../../upkeep/backup/folder.ts"),
        import("../../upkeep/backup/restore.ts"),
      ]);
      const folder = new BackupFolder(dir);
      await folder.requireManifest();
      // As the server, so that it is refused while one is running on the same data.
      const options = { ...commandOptions(), role: "server" } as const;
      const report = await withStorage(await loadSettings(), options, (target) =>
        withProgress((listener) => restore(target, folder, !catalogueOnly, listener)),
      );
      summarise("Restored", report, catalogueOnly);
      if (catalogueOnly) print("Run sepal verify to see how the store has changed since the backup.");
    });
}

function summarise(done: string, { copied, present, broken }: CopyReport, catalogueOnly?: boolean): void {
  print(
    catalogueOnly
      ? `${done} the catalogue.`
      : `${done} the catalogue and ${formatCount(copied + present, "blob")}, of which ${copied} had to be copied.`,
  );
  if (broken === 0) return;
  print(`Left out as missing or damaged: ${broken}.`);
  process.exitCode = 1;
}
