import { formatCount } from "../base/units.ts";
import type { ErasureResult } from "./admin.ts";

/** What an erasure had to keep, a line for each, as the command and the admin page say it. */
export function describeKept({
  hidden,
  shared,
  payments,
  logEntries,
  isBanned,
}: ErasureResult["kept"]): string[] {
  return [
    hidden > 0 &&
      `${formatCount(hidden, "hidden file")}, with who uploaded them, until they are unhidden or taken down`,
    shared > 0 && `${formatCount(shared, "file")} that others have uploaded too, as theirs`,
    payments > 0 && `${formatCount(payments, "payment")}, for the books`,
    isBanned && "The key's ban",
    "Its names, captions and reports in older backups, until those expire",
    `The time of this erasure, and ${formatCount(logEntries, "line")} of the audit log`,
  ].filter((line) => line !== false);
}
