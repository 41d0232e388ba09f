import { and, eq, inArray, type SQL, sql } from "drizzle-orm";
import { hashBytes } from "../base/hash.ts";
import type { Pubkey, Sha256 } from "../base/ids.ts";
import { withoutNul } from "../base/text.ts";
import type { Queries } from "../db/connection.ts";
import { fromNow, isAnyOf } from "../db/fragments.ts";
import { reports } from "../db/schema.ts";
import { type Statement, statement } from "../db/statement.ts";
import { REPORT_KEPT_MS } from "./report-queue.ts";

/** A report that the server makes itself. It removes nothing: an admin decides. */
export interface Finding {
  source: "takedown" | "blocklist" | "scanner" | "unchecked";
  /** Which takedown or list it comes of. */
  about?: string;
  note: string;
  /** Whether the blob is to be hidden until then. */
  hides?: boolean;
}

const MAX_NOTE_LENGTH = 1000;
const MATCHES = ["takedown", "blocklist"] as const;

export const UNCHECKED: Finding = {
  source: "unchecked",
  note: "It does not decode within the limits, so it has not been compared with banned pictures.",
};

export function likeTakedown(takedown: Sha256): Finding {
  return {
    source: "takedown",
    about: takedown,
    note: `It looks like ${takedown.slice(0, 12)}, which was taken down.`,
  };
}

export function onBlocklist(list: string): Finding {
  return { source: "blocklist", about: list, note: `It matches the block list ${list}.` };
}

/** Each takedown and list reports under a name of its own, which is nobody's key. So it counts once for a blob, even after a dismissal. */
function reporterOf({ source, about = "" }: Finding): Pubkey {
  return hashBytes(`${source} ${about}`) as string as Pubkey;
}

/** Files a finding against the hashes that a query gives as `sha256`, and gives those that are new to it. */
export function fileFinding(finding: Finding, hashes: SQL): Statement<{ sha256: Sha256 }> {
  const note = withoutNul(finding.note).slice(0, MAX_NOTE_LENGTH).toWellFormed();
  return statement(sql`
    insert into sepal.reports (sha256, reporter, source, note, review_after)
    select distinct sha256, ${reporterOf(finding)}, ${finding.source}, ${note}, ${fromNow(REPORT_KEPT_MS)} from (${hashes}) as found
    on conflict do nothing returning sha256`);
}

export function only(sha256: Sha256): SQL {
  return sql`select ${sha256}::text as sha256`;
}

/** For takedowns and lists that have been lifted. */
export async function withdrawFindings(tx: Queries, findings: Finding[]): Promise<void> {
  await tx
    .delete(reports)
    .where(and(sql`${reports.isOpen}`, isAnyOf(reports.reporter, findings.map(reporterOf))));
}

/** For a hash that has been taken off every list. */
export async function withdrawListing(tx: Queries, sha256: Sha256): Promise<void> {
  await tx
    .delete(reports)
    .where(and(eq(reports.sha256, sha256), eq(reports.source, "blocklist"), sql`${reports.isOpen}`));
}

/** Whether an admin has seen every match of a stored blob, and let it stay. */
export async function isCleared(db: Queries, sha256: Sha256): Promise<boolean> {
  const matches = await db
    .select({ isOpen: reports.isOpen })
    .from(reports)
    .where(and(eq(reports.sha256, sha256), inArray(reports.source, MATCHES)));
  return matches.length > 0 && !matches.some(({ isOpen }) => isOpen);
}
