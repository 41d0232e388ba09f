import type { Command } from "commander";
import { SetupError } from "../../../base/errors.ts";
import { formatBytes, formatCount, formatExactBytes, MiB } from "../../../base/units.ts";
import type { Status, StatusChange } from "../../../protocol/admin.ts";
import { ask, print, printNotice as say } from "../../terminal.ts";
import { removeBytes, withAdmin } from "../local.ts";
import { dismiss, hide, lift, type Rest, takeDown, unhide } from "./decisions.ts";
import { erase, exportTo } from "./personal-data.ts";

export type AddCommand = (usage: string, description: string) => Command;

const STATUS_NAMES = { banned: "banned", allowed: "on the allow list" };

/** The subcommands that change something. Each says what it came to. */
export function addChanges(add: AddCommand): void {
  function addChange<Args extends unknown[]>(
    usage: string,
    description: string,
    run: (...args: Args) => Promise<unknown>,
  ): Command {
    return add(usage, description).action(async function (...args) {
      const result = await run(...(args as Args));
      if (this.opts().json) print(JSON.stringify(result ?? true));
    });
  }

  addChange("hide [hash-or-url] [reason]", "stop serving a blob in all its forms, and keep it", hide).option(
    "--pubkey <pubkey>",
    "hide all that this key alone owns",
  );
  addChange("unhide [hash-or-url] [reason]", "serve a hidden blob again", unhide).option(
    "--pubkey <pubkey>",
    "undo hide --pubkey",
  );
  addChange(
    "takedown <hash-or-url> [reason]",
    "remove a blob in all its forms for good, and ban them",
    takeDown,
  ).option("--exact", "ban no pictures that only look like it");
  addChange("dismiss <hash-or-url> [reason]", "close a blob's reports, and keep the blob", dismiss);
  addChange("lift <hash-or-url> [reason]", "lift the bans of a takedown", lift);
  addChange(
    "export <pubkey-or-hash> <folder>",
    "copy a key's files or one blob, with all that is on record",
    exportTo,
  );
  addChange("erase <pubkey> [reason]", "delete a key's uploads for good, and forget it", erase).option(
    "--yes",
    "do not ask",
  );
  addChange("ban <pubkey> [reason]", "stop a key from uploading and reporting", ban)
    .option("--remove-uploads", "also remove all that the key has uploaded")
    .option("--yes", "do not ask");
  addChange("unban <pubkey> [reason]", "lift a key's ban", takeStatus("unban", "banned"));
  addChange("allow <pubkey> [reason]", "put a key on the allow list", allow);
  addChange("unallow <pubkey> [reason]", "take a key off the allow list", takeStatus("unallow", "allowed"));
  addChange("block <address-or-range> [reason]", "stop an address from uploading and reporting", block);
  addChange("unblock <address-or-range> [reason]", "let a blocked address back in", unblock);
  const quota: Command = addChange(
    "quota <pubkey> <size|off|default> [reason]",
    "give an account a quota of its own",
    () => setQuota(quota.args),
  ).allowExcessArguments();
  addChange("name <text>", "set the server's name", setProfile("setName", "name"));
  addChange(
    "description <text>",
    "set the server's description",
    setProfile("setDescription", "description"),
  );
  addChange("icon <url>", "set the server's icon", setProfile("setIcon", "icon"));
}

async function ban(
  pubkey: string,
  ...[reason, { removeUploads, yes }]: Rest<{ removeUploads?: boolean; yes?: boolean }>
): Promise<void> {
  if (removeUploads && !yes && process.stdin.isTTY && !(await confirmRemoval(pubkey)))
    return say("Nothing changed.");
  await withAdmin(async (admin, core) => {
    const result = await admin.ban(pubkey, reason, removeUploads);
    sayGiven("banned", result);
    if (!removeUploads) return;
    say(`Removed ${formatCount(result.removed, "upload")}.`);
    await removeBytes(core);
  });
}

async function confirmRemoval(pubkey: string): Promise<boolean> {
  const [account] = await withAdmin((admin) => admin.listAccounts({ pubkey }));
  if (!account?.files) return true;
  const what = `${formatCount(account.files, "file")}, ${formatBytes(account.used)} in all`;
  return (await ask(`Ban this key and remove its ${what}? Type yes or no: `, ["yes", "no"])) === "yes";
}

function allow(pubkey: string, reason?: string): Promise<void> {
  return withAdmin(async (admin, { settings: { uploads } }) => {
    sayGiven("allowed", await admin.allow(pubkey, reason));
    if (uploads !== "allowed" && uploads !== "follows")
      say(`The list has no effect while SEPAL_UPLOADS is ${uploads}.`);
  });
}

function sayGiven(status: Status, { pubkey, before, files }: StatusChange): void {
  const now = `${before === status ? "was already" : "is now"} ${STATUS_NAMES[status]}`;
  const other = before && before !== status ? `, and no longer ${STATUS_NAMES[before]}` : "";
  say(`${pubkey} ${now}${other}. It has ${formatCount(files, "upload")} here.`);
}

function takeStatus(action: "unban" | "unallow", status: Status) {
  return async (typed: string, reason?: string): Promise<void> => {
    const { pubkey, before } = await withAdmin((admin) => admin[action](typed, reason));
    const name = STATUS_NAMES[status];
    say(
      before === status ? `${pubkey} is no longer ${name}.` : `Nothing changed: ${pubkey} was not ${name}.`,
    );
  };
}

async function block(typed: string, reason?: string): Promise<void> {
  say(`${(await withAdmin((admin) => admin.block(typed, reason))).range} is now blocked.`);
}

async function unblock(typed: string, reason?: string): Promise<void> {
  const { range, wasBlocked } = await withAdmin((admin) => admin.unblock(typed, reason));
  say(wasBlocked ? `${range} is no longer blocked.` : `Nothing changed: ${range} was not blocked.`);
}

async function setQuota([typed = "", amount = "", ...rest]: string[]): Promise<void> {
  // A shell makes two words of `5 GB`, and the unit would pass for the reason.
  const hasUnit =
    /^[\d.]+$/.test(amount) && /^([kmgtp]i?[bo]?|b|\w*(bytes?|gigs?|megs?))$/i.test(rest[0] ?? "");
  const size = hasUnit ? `${amount} ${rest.shift()}` : amount;
  if (rest.length > 1) throw new SetupError("Put quotes round a reason of several words.");
  const { pubkey, quota, hasOwnQuota, used } = await withAdmin((admin) =>
    admin.setQuota(typed, size, rest[0]),
  );
  const limit = formatExactBytes(quota ?? Number.POSITIVE_INFINITY);
  say(`${pubkey} may now own ${limit}${hasOwnQuota ? "" : ", by default"}, and owns ${formatBytes(used)}.`);
  if (/^[\d.]+$/.test(size) && quota && quota < MiB)
    say("That is very little. A number with no unit counts bytes: write 5GB.");
}

function setProfile(action: "setName" | "setDescription" | "setIcon", field: string) {
  return async (text: string): Promise<void> => {
    await withAdmin((admin) => admin[action](text));
    say(`The server's ${field} is now "${text}".`);
  };
}
