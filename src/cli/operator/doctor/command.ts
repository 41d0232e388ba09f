import { Command } from "commander";
import { formatCount } from "../../../base/units.ts";
import { ownUrl } from "../../../settings/schema.ts";
import { parseServer } from "../../client/blossom-client.ts";
import type { Finding } from "../../client/doctor/finding.ts";

import { loadEnvironment } from "../../environment.ts";
import { loadSecretKey } from "../../secret-key.ts";
import { print, printSafely } from "../../terminal.ts";

const LABEL_WIDTH = 9;

export function doctorCommand(): Command {
  return new Command("doctor")
    .description("try a server as apps would, with an upload that is then deleted, and say what to change")
    .argument("[url]", "any Blossom server (default: review this machine's set-up, then try its server)")
    .action(diagnose);
}

async function diagnose(url: string | undefined): Promise<void> {
  const counts = { ok: 0, warning: 0, problem: 0 };
  function report({ level, text, advice }: Finding): void {
    counts[level]++;
    printSafely(level.padEnd(LABEL_WIDTH) + text);
    if (advice) printSafely(" ".repeat(LABEL_WIDTH) + advice);
  }

  const server = url === undefined ? await examineThisMachine(report) : parseServer(url, "The server");
  if (server !== undefined) {
    const { examineServer } = await import("../../client/doctor/examine.ts");
    const key = await loadSecretKey(await loadEnvironment(() => {}));
    print(`Trying ${server}`);
    await examineServer(server, key, report);
  }
  print(`\n${formatCount(counts.problem, "problem")}, ${formatCount(counts.warning, "warning")}.`);
  if (counts.problem > 0) process.exitCode = 1;
}

/** Gives the URL of its server, if the settings can be read. */
async function examineThisMachine(report: (finding: Finding) => void): Promise<string | undefined> {
  const { examineSetUp } = await import("./set-up.ts");
  const settings = await examineSetUp(report);
  return settings && ownUrl(settings);
}
