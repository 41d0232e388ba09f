import { Command } from "commander";
import { tagValue } from "../../base/citation.ts";
import { SetupError } from "../../base/errors.ts";
import { formatSats, formatSpace } from "../../base/price.ts";
import { formatBytes, formatCount } from "../../base/units.ts";
import type { Core } from "../../core.ts";
import type { Income } from "../../payments/books.ts";
import { retention } from "../../settings/rules.ts";
import { ownUrl } from "../../settings/schema.ts";
import { printTable } from "../table.ts";
import { ask, formatTime, print, printNotice } from "../terminal.ts";
import { blocklistCommand } from "./blocklist.ts";
import { commandActor, parseArgument, pubkeyArgument, removeBytes, withLocalCore } from "./local.ts";
import { trimCommand } from "./trim.ts";

/** Each action's usage, NIP-86 method and description. */
const ACTIONS = [
  ["takedown <hash-or-url> [reason]", "takedown", "remove a blob in all its forms, and ban them"],
  ["dismiss <hash-or-url> [reason]", "dismissreports", "close a blob's reports, and keep the blob"],
  ["lift <hash-or-url> [reason]", "unbanevent", "lift the bans of a takedown"],
  ["ban <pubkey> [reason]", "banpubkey", "stop a key from uploading and reporting"],
  ["unban <pubkey> [reason]", "unbanpubkey", "lift a key's ban"],
  ["allow <pubkey> [reason]", "allowpubkey", "put a key on the allow list"],
  ["unallow <pubkey> [reason]", "unallowpubkey", "take a key off the allow list"],
  ["block <address-or-range> [reason]", "blockip", "stop an address from uploading and reporting"],
  ["unblock <address-or-range> [reason]", "unblockip", "let a blocked address back in"],
  ["quota <pubkey> <size|off|default> [reason]", "setquota", "give an account a quota of its own"],
  ["name <text>", "changerelayname", "set the server's name"],
  ["description <text>", "changerelaydescription", "set the server's description"],
  ["icon <url>", "changerelayicon", "set the server's icon"],
] as const;

const LISTS = [
  ["reports", "listeventsneedingmoderation", "blobs with open reports"],
  ["blobs", "listblobs", "uploads, newest first"],
  ["accounts", "listaccounts", "accounts, largest first"],
  ["allowed", "listallowedpubkeys", "the allow list"],
  ["banned", "listbannedpubkeys", "banned keys"],
  ["blocked", "listblockedips", "blocked addresses"],
  ["takedowns", "listbannedevents", "banned hashes"],
  ["purchases", "listpurchases", "purchases of space, newest first"],
  ["lapsed", "listlapsedaccounts", "accounts that are over quota since their bought space ended"],
  ["log", "listauditlog", "the audit log, newest first"],
] as const;

const JSON_ONLY = ["cursor", "reports", "hasOwnQuota", "bought", "paymentHash"];
const TIMES = ["time", "uploaded", "starts", "ends", "ended"];

type Row = Record<string, unknown>;

export function adminCommand(): Command {
  const admin = new Command("admin").description("moderate the server on this machine, with no key");
  const add = (usage: string, description: string): Command =>
    admin.command(usage).description(description).option("--json", "print JSON");

  for (const [usage, method, description] of ACTIONS) {
    const command = add(usage, description).action(() => act(method, command));
    if (method === "setquota") command.allowExcessArguments();
    if (method === "takedown") command.option("--exact", "ban no pictures that only look like it");
    if (method === "banpubkey")
      command
        .option("--remove-uploads", "also remove all that the key has uploaded")
        .option("--yes", "do not ask");
  }
  for (const [name, method, description] of LISTS) {
    const command = add(name, `list ${description}`)
      .option("--limit <count>", "rows to show", Number, 50)
      .option("--cursor <cursor>", "carry on after an earlier page")
      .action((options) => list(method, options));
    if (["blobs", "accounts", "purchases"].includes(name))
      command.option("--pubkey <pubkey>", "only this key's");
    if (name === "blobs") command.option("--sha256 <hash-or-url>", "only this blob's");
  }
  add("stats", "show totals, and uploads by day").action(stats);
  add("income", "show what space has been sold for").action(income);
  add("retention [rules]", "show what retention rules would remove now, and remove nothing").action(forecast);
  return admin.addCommand(trimCommand()).addCommand(blocklistCommand());
}

function call(method: string, params: unknown[]): Promise<unknown> {
  return withLocalCore("existing", (core) => callOn(core, method, params));
}

async function callOn(core: Core, method: string, params: unknown[]): Promise<unknown> {
  const { callMethod } = await import("../../http/nip86/methods.ts");
  const base = core.settings.downloadUrl ?? ownUrl(core.settings);
  return callMethod({ core, actor: commandActor(), base, onOutcome: printNotice }, method, params);
}

/** A shell makes two words of `5 GB`, and the unit would pass for the reason. */
function quotaArguments([pubkey, amount, ...rest]: string[]): (string | undefined)[] {
  const hasUnit =
    /^[\d.]+$/.test(amount ?? "") && /^([kmgtp]i?[bo]?|b|\w*(bytes?|gigs?|megs?))$/i.test(rest[0] ?? "");
  const size = hasUnit ? `${amount} ${rest.shift()}` : amount;
  if (rest.length > 1) throw new SetupError("Put quotes round a reason of several words.");
  return [pubkey, size, rest[0]];
}

async function act(method: string, command: Command): Promise<void> {
  const { json, removeUploads, exact, yes } = command.opts();
  if (removeUploads && !yes && process.stdin.isTTY && !(await confirmRemoval(command.args[0] ?? "")))
    return printNotice("Nothing changed.");
  const params =
    method === "setquota" ? quotaArguments(command.args) : [...command.processedArgs, removeUploads ?? exact];
  await withLocalCore("existing", async (core) => {
    const result = await callOn(core, method, params);
    if (json) print(JSON.stringify(result));
    else if (method === "takedown") printLeftOver(result as { purge: string[]; spared: string[] });
    if (method === "takedown" || removeUploads) await removeBytes(core);
  });
}

async function confirmRemoval(typed: string): Promise<boolean> {
  const pubkey = pubkeyArgument(typed);
  const [account] = (await call("listaccounts", [{ pubkey }])) as { files: number; used: number }[];
  if (!account?.files) return true;
  const what = `${formatCount(account.files, "file")}, ${formatBytes(account.used)} in all`;
  return (await ask(`Ban this key and remove its ${what}? Type yes or no: `, ["yes", "no"])) === "yes";
}

function printLeftOver({ purge, spared }: { purge: string[]; spared: string[] }): void {
  printNotice("A CDN keeps its copies until you purge every URL that starts with one of these:");
  for (const url of purge) print(url);
  if (spared.length === 0) return;
  printNotice(
    "These related files stay, since they may belong to other people too. Look at them, and take down any that should go:",
  );
  for (const url of spared) printNotice(url);
}

async function list(method: string, { json, ...page }: { json?: boolean; limit: number }): Promise<void> {
  const rows = (await call(method, [page])) as Row[];
  if (json) return print(JSON.stringify(rows, null, 2));
  if (rows.length === 0) return printNotice("None.");
  printTable(rows.map(readable));
  if (rows.length === page.limit) printNotice(`For more, add --cursor '${rows.at(-1)?.cursor}'`);
}

async function stats({ json }: { json?: boolean }): Promise<void> {
  const result = (await call("stats", [])) as { uploads: number; blobs: number; bytes: number; days: Row[] };
  if (json) return print(JSON.stringify(result, null, 2));
  print(
    `${formatBytes(result.bytes)} in ${formatCount(result.blobs, "blob")}, after ${formatCount(result.uploads, "upload")}.\n`,
  );
  printTable(result.days.map(readable));
}

async function income({ json }: { json?: boolean }): Promise<void> {
  const result = (await call("income", [])) as Income;
  if (json) return print(JSON.stringify(result, null, 2));
  const { msats, recentMsats, purchases, bytes, buyers, days } = result;
  print(
    `${formatSats(msats)} from ${formatCount(purchases, "purchase")}, and ${formatSats(recentMsats)} of that in the last 30 days.`,
  );
  print(`${formatSpace(bytes)} is now sold, to ${formatCount(buyers, "key")}.\n`);
  if (days.length > 0) printTable(days.map(readable));
}

async function forecast(typed: string | undefined, { json }: { json?: boolean }): Promise<void> {
  const rules = typed === undefined ? undefined : parseArgument("The rules", retention, typed);
  const { forecastRetention } = await import("../../policy/retention.ts");
  const rows = await withLocalCore("existing", ({ catalogue, settings }) =>
    forecastRetention(catalogue.db, rules ?? settings.retention),
  );
  if (json) return print(JSON.stringify(rows, null, 2));
  if (rows.length > 0) printTable(rows.map(readable));
  printNotice(
    `These rules would remove ${formatCount(
      rows.reduce((sum, row) => sum + row.uploads, 0),
      "upload",
    )} now.`,
  );
}

/** A row as people read it: sizes and times in words, and nothing nested. */
function readable({ tags, ...row }: Row): Row {
  const fromTags = Array.isArray(tags)
    ? { id: undefined, size: Number(tagValue(tags, "size")), url: tagValue(tags, "url") }
    : {};
  const cells = Object.entries({ ...row, ...fromTags }).filter(
    ([name, value]) => value !== undefined && !JSON_ONLY.includes(name),
  );
  return Object.fromEntries(
    cells.map(([name, value]) => {
      if (name === "msats") return ["paid", formatSats(value as number)];
      if (name === "bytes" && "msats" in row) return ["space", formatSpace(value as number)];
      if (name === "starts" && value === null) return [name, "waits for room"];
      if (["size", "used", "bytes", "quota"].includes(name))
        return [name, value === null ? "off" : formatBytes(value as number)];
      return [name, TIMES.includes(name) && value !== null ? formatTime(value as number) : value];
    }),
  );
}
