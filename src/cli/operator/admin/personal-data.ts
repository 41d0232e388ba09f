import { SetupError } from "../../../base/errors.ts";
import { formatBytes, formatCount } from "../../../base/units.ts";
import { describeKept } from "../../../protocol/erasure.ts";
import { ask, printNotice as say } from "../../terminal.ts";
import { removeBytes, requirePath, withAdmin } from "../local.ts";
import type { Rest } from "./decisions.ts";

export async function exportTo(subject: string, folder: string): Promise<unknown> {
  await requirePath(folder, "folder", { mayBeNew: true });
  const result = await withAdmin((admin, _, { onProgress }) =>
    admin.export(subject, folder, (files) => onProgress(`Copying files: ${files}`)),
  );
  say(`Wrote ${formatCount(result.files, "file")} and record.json to ${folder}.`);
  if (result.hidden > 0)
    say(
      `${result.hidden} of them ${result.hidden === 1 ? "is" : "are"} hidden here, and in the folder hidden. Think before you pass that on.`,
    );
  if (result.missing > 0) {
    say(
      `Left out, since they were deleted meanwhile or cannot be read: ${result.missing}. Run sepal verify.`,
    );
    process.exitCode = 1;
  }
  return result;
}

export async function erase(pubkey: string, ...[reason, { yes }]: Rest<{ yes?: boolean }>): Promise<unknown> {
  if (!yes && !(await confirm(pubkey))) return say("Nothing changed.");
  return withAdmin(async (admin, core) => {
    const result = await admin.erase(pubkey, reason);
    say(
      `Erased ${result.pubkey}, and ended ${formatCount(result.removed, "upload")}. Its files leave the backup at its next run.`,
    );
    say("Kept:");
    for (const line of describeKept(result.kept)) say(`- ${line}`);
    await removeBytes(core);
    return result;
  });
}

async function confirm(pubkey: string): Promise<boolean> {
  const [{ files = 0, used = 0 } = {}] = await withAdmin((admin) => admin.listAccounts({ pubkey }));
  const what = `this key and its ${formatCount(files, "file")}, ${formatBytes(used)} in all, for good`;
  if (!process.stdin.isTTY) throw new SetupError(`Nothing changed. To erase ${what}, add --yes.`);
  return (await ask(`Erase ${what}? No backup brings them back. Type yes or no: `, ["yes", "no"])) === "yes";
}
