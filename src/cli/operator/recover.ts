import { existsSync } from "node:fs";
import { join } from "node:path";
import { Command } from "commander";
import { SetupError } from "../../base/errors.ts";
import { formatCount } from "../../base/units.ts";
import type { Settings } from "../../settings/schema.ts";
import { checkDataFolder } from "../../store/data-folder.ts";
import type { RecoveryReport } from "../../upkeep/recover.ts";
import { loadSettings } from "../environment.ts";
import { print } from "../terminal.ts";
import { commandActor, withCore } from "./local.ts";

export function recoverCommand(): Command {
  return new Command("recover")
    .description("serve again the blobs in the store that the catalogue has lost")
    .option(
      "--force",
      "go on with DATABASE_URL or a bucket, being sure that no other database uses the store",
    )
    .action(async ({ force = false }: { force?: boolean }) => {
      const settings = await loadSettings();
      await checkDataFolder(settings.dataDir);
      checkTarget(settings, force);
      const { recover, takeOverStore } = await import("../../upkeep/recover.ts");
      await withCore(
        settings,
        { beforePairing: (target) => takeOverStore(target, force) },
        async (core, listener) => summarise(await recover(core, commandActor(), listener)),
      );
    });
}

/** A folder's own database and disk belong together. Anything else may have been named by mistake. */
function checkTarget({ databaseUrl, s3Bucket, dataDir }: Settings, isForced: boolean): void {
  if (!s3Bucket && !existsSync(join(dataDir, "blobs")))
    throw new SetupError(
      `There is no store in ${dataDir}. Run this in the server's folder, or set SEPAL_DATA_DIR.`,
    );
  if ((databaseUrl || s3Bucket) && !isForced) {
    throw new SetupError(
      "Two databases on one store destroy each other's blobs, and a mistyped setting looks just like a lost catalogue.\n" +
        "Check DATABASE_URL and the SEPAL_S3_ settings, stop any server that uses the store with another database, and add --force.",
    );
  }
}

function summarise({ recovered, banned, damaged, foreign }: RecoveryReport): void {
  print(
    `Recovered ${formatCount(recovered, "blob")}. Left alone: ${banned} banned, ${damaged} damaged, ${foreign} not blobs.`,
  );
  if (recovered > 0) {
    print(
      "The store does not know their owners, so only admins can delete them, and they are in nobody's list.",
    );
    print(
      "Bans that the catalogue lost are gone, what it had hidden is served, and a recent delete or takedown may have come back.",
    );
  }
  if (damaged > 0) process.exitCode = 1;
}
