import { Command } from "commander";
import { formatCount } from "../../base/units.ts";
import type { Place } from "../../settings/backup.ts";
import { endpointUrl } from "../../settings/values.ts";
import { print } from "../terminal.ts";
import { parseArgument, placeArgument, withLocalCore } from "./local.ts";

export function verifyCommand(): Command {
  return new Command("verify")
    .description("hash every blob in the store, and list what is missing, damaged or stray")
    .option("--repair-from <backup-or-url>", "a backup or a Blossom server that has good copies")
    .action(async ({ repairFrom }: { repairFrom?: string }) => {
      const { verify } = await import("../../upkeep/verify.ts");
      const source = repairFrom === undefined ? undefined : await sourceArgument(repairFrom);
      const report = await withLocalCore("existing", (core, listener) => verify(core, listener, source));
      print(
        `Checked ${formatCount(report.checked, "blob")}. Missing or damaged: ${report.broken}. Repaired: ${report.repaired}. Stray, and left alone: ${report.strays}.`,
      );
      if (report.broken > 0) process.exitCode = 1;
    });
}

async function sourceArgument(typed: string): Promise<Place | URL> {
  if (!/^https?:/i.test(typed)) return placeArgument("--repair-from", typed);
  return new URL(parseArgument("--repair-from", endpointUrl, typed));
}
