import { Command } from "commander";
import { packageVersion } from "../base/package.ts";
import { adminCommand } from "./admin.ts";
import { backupCommand, restoreCommand } from "./backup.ts";
import { deleteCommand } from "./delete.ts";
import { importCommand } from "./import.ts";
import { listCommand } from "./list.ts";
import { pullCommand } from "./pull.ts";
import { recoverCommand } from "./recover.ts";
import { serveCommand } from "./serve.ts";
import { reportFailure } from "./terminal.ts";
import { uploadCommand } from "./upload.ts";
import { verifyCommand } from "./verify.ts";

const program = new Command("sepal")
  .description(
    "A media server for Nostr. Settings come from the environment or a .env file: see docs/settings.md.",
  )
  .version(packageVersion());
for (const command of [
  serveCommand,
  uploadCommand,
  listCommand,
  deleteCommand,
  adminCommand,
  pullCommand,
  importCommand,
  verifyCommand,
  backupCommand,
  restoreCommand,
  recoverCommand,
])
  program.addCommand(command());

// A reader that has seen enough, such as `head`, is no error.
process.stdout.on("error", () => {});

await program.parseAsync().catch(reportFailure);
