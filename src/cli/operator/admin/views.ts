import { formatAge, formatBytes, formatCount } from "../../../base/units.ts";
import type { Admin, PageRequest, ReportRow, Row, ShownBlob, UploadRow } from "../../../protocol/admin.ts";
import { tagValue } from "../../../protocol/citation.ts";
import { formatSats, formatSpace } from "../../../protocol/price.ts";
import { retention } from "../../../settings/rules.ts";
import { printTable } from "../../table.ts";
import { formatTime, print, printNotice, printSafely } from "../../terminal.ts";
import { parseArgument, withAdmin, withLocalCore } from "../local.ts";
import type { AddCommand } from "./changes.ts";

type Output = { json?: boolean };
type List = Extract<keyof Admin, `list${string}`>;
type RowOf<L extends List> = Awaited<ReturnType<Admin[L]>>[number];

const BY_KEY = ["--pubkey <pubkey>", "only this key's"] as const;
const BY_HASH = ["--sha256 <hash-or-url>", "only this blob's"] as const;

/** The subcommands that only show something. */
export function addViews(add: AddCommand): void {
  const addList = <L extends List>(
    name: string,
    action: L,
    what: string,
    cells: (row: RowOf<L>) => object,
    more?: (rows: RowOf<L>[]) => void,
  ) =>
    add(name, `list ${what}`)
      .option("--limit <count>", "rows to show", Number, 50)
      .option("--cursor <cursor>", "carry on after an earlier page")
      .action((options) => list(action, options, cells, more));
  const whole = ({ cursor: _, ...cells }: Row): object => cells;

  addList("reports", "listReports", "blobs with open reports", reportCells, printNotices);
  addList("hidden", "listHidden", "hidden blobs, with links that work for an hour", (row) => ({
    hidden: formatTime(row.time),
    reason: row.reason,
    sha256: row.id,
    owners: row.uploads.map(({ pubkey }) => pubkey).join(" "),
    ...blobCells(row),
  }))
    .option(...BY_KEY)
    .option(...BY_HASH);
  addList("blobs", "listUploads", "uploads, newest first", (row) => ({
    pubkey: row.pubkey,
    uploaded: formatTime(row.uploaded),
    isReported: row.isReported,
    ...blobCells(row),
    ...Object.fromEntries(Object.entries(wordsOf(row)).filter(([, value]) => value)),
  }))
    .option(...BY_KEY)
    .option(...BY_HASH);
  addList(
    "accounts",
    "listAccounts",
    "accounts, largest first",
    ({ pubkey, used, files, quota, status, reason }) => ({
      pubkey,
      used: formatBytes(used),
      files,
      quota: quota === null ? "off" : formatBytes(quota),
      status,
      reason,
    }),
  ).option(...BY_KEY);
  addList("allowed", "listAllowed", "the allow list", whole);
  addList("banned", "listBanned", "banned keys", whole);
  addList("blocked", "listBlocked", "blocked addresses", whole);
  addList("takedowns", "listTakedowns", "banned hashes", whole);
  addList("purchases", "listPurchases", "purchases of space, newest first", (row) => ({
    time: formatTime(row.time),
    pubkey: row.pubkey,
    via: row.via,
    paid: formatSats(row.msats),
    space: formatSpace(row.bytes),
    starts: row.starts === null ? "waits for room" : formatTime(row.starts),
    ends: row.ends && formatTime(row.ends),
  })).option(...BY_KEY);
  addList("uncredited", "listUncredited", "payments that may have been made and are not credited", (row) => ({
    time: formatTime(row.time),
    pubkey: row.pubkey,
    via: row.via,
    amount: row.msats && formatSats(row.msats),
    "payment hash": row.paymentHash,
    asking: row.asking,
    reason: row.reason,
  })).option(...BY_KEY);
  addList("lapsed", "listLapsed", "accounts that are over quota since their bought space ended", (row) => ({
    pubkey: row.pubkey,
    used: formatBytes(row.used),
    quota: formatBytes(row.quota),
    ended: formatTime(row.ended),
  }));
  addList("log", "listLog", "the audit log, newest first", ({ owners, ...row }) => ({
    ...whole(row),
    time: formatTime(row.time),
    ...(owners?.length && {
      owners: owners.map(({ pubkey, uploaded }) => `${pubkey} ${formatTime(uploaded)}`).join(", "),
    }),
  }));
  add("stats", "show totals, and uploads by day").action(stats);
  add("income", "show what space has been sold for").action(income);
  add("retention [rules]", "show what retention rules would remove now, and remove nothing").action(forecast);
}

function reportCells(row: ReportRow): object {
  const { reason, owners, count, since, isHidden } = row;
  return {
    reason,
    owners,
    count,
    waiting: formatAge(since),
    ...blobCells(row),
    ...(isHidden && { isHidden }),
  };
}

/** In full, since a table has no room for them. */
function printNotices(rows: ReportRow[]): void {
  for (const { id, reports } of rows) {
    for (const { type, content, time, sender } of reports.filter(({ source }) => source === "notice")) {
      const from = [sender?.name, sender?.contact].filter(Boolean).join(", ") || "nobody named";
      print(`\nNotice on ${id}, waiting for ${formatAge(time)}`);
      for (const line of [`Type: ${type}`, `From: ${from}`, ...content.split("\n")]) printSafely(`  ${line}`);
    }
  }
}

function wordsOf({ isHidden, tags, caption }: UploadRow): object {
  return { isHidden, name: tagValue(tags, "name"), alt: tagValue(tags, "alt"), caption };
}

function blobCells({ tags }: ShownBlob): object {
  return { size: formatBytes(Number(tagValue(tags, "size"))), url: tagValue(tags, "url") };
}

async function list<L extends List>(
  action: L,
  { json, ...page }: Output & PageRequest,
  cells: (row: RowOf<L>) => object,
  more?: (rows: RowOf<L>[]) => void,
): Promise<void> {
  const rows = await withAdmin<RowOf<L>[]>((admin) => admin[action](page));
  if (json) return print(JSON.stringify(rows, null, 2));
  if (rows.length === 0) return printNotice("None.");
  printTable(rows.map(cells));
  more?.(rows);
  if (rows.length === page.limit) printNotice(`For more, add --cursor '${rows.at(-1)?.cursor}'`);
}

async function stats({ json }: Output): Promise<void> {
  const result = await withAdmin((admin) => admin.stats());
  if (json) return print(JSON.stringify(result, null, 2));
  const { bytes, blobs, uploads, days } = result;
  print(`${formatBytes(bytes)} in ${formatCount(blobs, "blob")}, after ${formatCount(uploads, "upload")}.\n`);
  printTable(days.map((day) => ({ ...day, bytes: formatBytes(day.bytes) })));
}

async function income({ json }: Output): Promise<void> {
  const result = await withAdmin((admin) => admin.income());
  if (json) return print(JSON.stringify(result, null, 2));
  const { msats, recentMsats, purchases, bytes, buyers, days } = result;
  print(
    `${formatSats(msats)} from ${formatCount(purchases, "purchase")}, and ${formatSats(recentMsats)} of that in the last 30 days.`,
  );
  print(`${formatSpace(bytes)} is now sold, to ${formatCount(buyers, "key")}.\n`);
  if (days.length > 0) printTable(days.map(({ day, msats }) => ({ day, paid: formatSats(msats) })));
}

async function forecast(typed: string | undefined, { json }: Output): Promise<void> {
  const rules = typed === undefined ? undefined : parseArgument("The rules", retention, typed);
  const { forecastRetention } = await import("../../../policy/retention.ts");
  const rows = await withLocalCore("existing", ({ catalogue, settings }) =>
    forecastRetention(catalogue.db, rules ?? settings.retention),
  );
  if (json) return print(JSON.stringify(rows, null, 2));
  if (rows.length > 0) printTable(rows.map((row) => ({ ...row, bytes: formatBytes(row.bytes) })));
  const count = rows.reduce((sum, { uploads }) => sum + uploads, 0);
  printNotice(`These rules would remove ${formatCount(count, "upload")} now.`);
}
