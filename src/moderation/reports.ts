import { eq, inArray, type SQL, sql } from "drizzle-orm";
import { type Address, subscriberOf } from "../base/address.ts";
import { batched } from "../base/batch.ts";
import { Refusal } from "../base/errors.ts";
import { ANONYMOUS, hashesOf, type Pubkey, parseSha256, type Sha256 } from "../base/ids.ts";
import { withoutNul } from "../base/text.ts";
import { formatBytes, KiB, MiB } from "../base/units.ts";
import { hasOwner } from "../blobs/blob.ts";
import type { Catalogue } from "../db/catalogue.ts";
import type { Queries } from "../db/connection.ts";
import { array, fromNow } from "../db/fragments.ts";
import { reportEvents, reports } from "../db/schema.ts";
import type { SignedEvent } from "../nostr/event.ts";
import type { DiskSpace } from "../policy/disk-space.ts";
import { withParents } from "./relatives.ts";
import { dropUnseenReports, isReportable, REPORT_KEPT_MS, withReportsLocked } from "./report-queue.ts";

export const MAX_BLOBS = 100;
const MAX_TYPE_LENGTH = 64;
const SHOWN_CONTENT_LENGTH = 1000;

/** More say nothing new: the blob is in the queue. */
const MAX_OPEN_PER_BLOB = 100;
/** What one address may have waiting: reports of blobs, and bytes of events. */
const PER_ADDRESS = { reports: 1000, bytes: 2 * MiB };
/** Past this, reports are filed without their events. Refusing them would let a flood shut out true ones. */
const MAX_EVENT_BYTES = 64 * MiB;
/** An event counts for at least this, which also bounds their number. */
const LEAST_EVENT_SIZE = 4 * KiB;

export interface Target {
  sha256: Sha256;
  type: string | null;
}

/** A signed report, or a notice from the form. */
export interface Filing {
  /** Of what was sent. */
  id: string;
  /** A notice has a name of its own, which is nobody's key. */
  reporter: Pubkey;
  named: Target[];
  content: string;
  json: string;
  /** Set for a notice: what is kept of it in short, where there is no room for all of it. */
  gist?: string;
}

export type FileReport = (filing: Filing, from: Address | undefined) => Promise<void>;

/** A NIP-56 event. */
export function signedFiling(event: SignedEvent): Filing {
  const named = event.tags.flatMap(([tag, value, type]) => {
    const sha256 = tag === "x" ? parseSha256(value) : undefined;
    return sha256 ? [{ sha256, type: type ? withoutNul(type).slice(0, MAX_TYPE_LENGTH) : null }] : [];
  });
  if (named.length === 0 || named.length > MAX_BLOBS) {
    throw new Refusal(
      "malformed",
      `A report needs from 1 to ${MAX_BLOBS} x tags, each with a blob's SHA-256.`,
    );
  }
  return { id: event.id, reporter: event.pubkey, named, content: event.content, json: JSON.stringify(event) };
}

/** Gives a function that files a report against the blobs that it names. */
export function reportFiler(catalogue: Catalogue, disk: DiskSpace): FileReport {
  // One at a time, so that reports which wait for their lock do not take up the connections that reads need.
  const inTurn = batched(async (jobs: (() => Promise<Target[]>)[]) => {
    const outcomes = [];
    for (const job of jobs) outcomes.push(...(await Promise.allSettled([job()])));
    return outcomes;
  });
  return async (filing, from) => {
    const targets = await findTargets(catalogue.db, filing);
    using room = disk.reserve(from);
    await room.expect(0);
    const address = from ? subscriberOf(from) : null;
    const outcome = await inTurn(() =>
      withReportsLocked(catalogue, (tx) => file(tx, filing, targets, address)),
    );
    if (outcome.status === "rejected") throw outcome.reason;
    const reporter = filing.gist === undefined ? filing.reporter : ANONYMOUS;
    for (const target of outcome.value)
      catalogue.emit("event", { name: "report", reporter, content: filing.content, ...target });
  };
}

/** A signed report may also name other servers' blobs. A person at the form is told of a link that leads nowhere. */
async function findTargets(db: Queries, { named, gist }: Filing): Promise<Target[]> {
  const hashes = hashesOf(named);
  // A shared poster that is named beside its video is no matter of its own.
  const isMerePreview = sql`(not ${hasOwner(sql`target.sha256`)} and target.sha256 = any(array(
    select result from sepal.variants where parent = any(${array(hashes, "text")}))))`;
  // A hash in a post may be a thumbnail's, or that of an original which is not stored.
  const rows = await db.execute<{ named: Sha256; sha256: Sha256; isMerePreview: boolean }>(sql`
    select distinct named, target.sha256, ${isMerePreview} as "isMerePreview" from (${withParents(hashes)}) as meant, lateral (
      select meant.sha256
      union select result from sepal.optimisations where original = named and not ${isReportable(sql`named`)}) as target
    where ${isReportable(sql`target.sha256`)} limit ${PER_ADDRESS.reports}`);
  const absent = hashes.find((sha256) => !rows.some((row) => row.named === sha256));
  if (absent && gist !== undefined)
    throw new Refusal(
      "not-found",
      `This server does not have the file ${absent}. It may have been removed already.`,
    );
  const found = rows.filter((row) => !row.isMerePreview);
  if (found.length === 0) throw new Refusal("not-found", "None of the reported blobs is on this server.");
  return found.map((row) => ({
    sha256: row.sha256,
    type: named.find(({ sha256 }) => sha256 === row.named)?.type ?? null,
  }));
}

/** Gives the targets that it is new to. */
async function file(
  tx: Queries,
  filing: Filing,
  targets: Target[],
  address: string | null,
): Promise<Target[]> {
  const { id, reporter, json, gist } = filing;
  const isNotice = gist !== undefined;
  const hashes = [...new Set(hashesOf(targets))];
  // A reporter counts once for a blob, even after a dismissal. Signed reports leave notices their own room.
  const unreported = await tx.execute<{ hash: Sha256; isFull: boolean }>(sql`
    select hash, ${MAX_OPEN_PER_BLOB} <= (select count(*) from sepal.reports
      where sha256 = hash and is_open and (source is not distinct from 'notice') = ${isNotice}) as "isFull"
    from unnest(${array(hashes, "text")}) as hash
    where not exists (select from sepal.reports where sha256 = hash and reporter = ${reporter})`);
  const full = unreported.find(({ isFull }) => isFull);
  if (full && isNotice) {
    const message = `${MAX_OPEN_PER_BLOB} notices of the file ${full.hash} are waiting already. Try again once they have been dealt with.`;
    throw new Refusal("rate-limited", message, { retryAfter: 86_400 });
  }
  const fresh = unreported.filter(({ isFull }) => !isFull);
  if (fresh.length === 0) return [];

  const size = Math.max(Buffer.byteLength(json), LEAST_EVENT_SIZE);
  if (address !== null) await requireRoomFor(tx, address, fresh.length, size);
  const isKept = (await bytesOfEvents(tx)) + size <= MAX_EVENT_BYTES;
  const content = isNotice ? filing.content : withoutNul(filing.content).slice(0, SHOWN_CONTENT_LENGTH);
  if (isKept) await tx.insert(reportEvents).values({ id, content, event: json, size }).onConflictDoNothing();
  const common = {
    reporter,
    source: isNotice ? ("notice" as const) : null,
    note: isKept ? null : gist?.slice(0, SHOWN_CONTENT_LENGTH),
    eventId: isKept ? id : null,
    address,
    reviewAfter: fromNow(REPORT_KEPT_MS),
  };
  const filed = fresh.map(({ hash }) => targets.find(({ sha256 }) => sha256 === hash) as Target);
  await tx.insert(reports).values(filed.map((target) => ({ ...common, ...target })));
  return filed;
}

async function requireRoomFor(tx: Queries, address: string, count: number, size: number): Promise<void> {
  const isTheirs = eq(reports.address, address);
  const theirEvents = tx.select({ id: reports.eventId }).from(reports).where(isTheirs);
  const [open, bytes] = await Promise.all([
    tx.$count(reports, isTheirs),
    bytesOfEvents(tx, inArray(reportEvents.id, theirEvents)),
  ]);
  if (open + count <= PER_ADDRESS.reports && bytes + size <= PER_ADDRESS.bytes) return;
  if ((await dropUnseenReports(tx, address)) > 0) return requireRoomFor(tx, address, count, size);
  throw new Refusal(
    "rate-limited",
    `This address has reached the limit of ${PER_ADDRESS.reports} open reports, or ${formatBytes(PER_ADDRESS.bytes)} of them. Try again once they have been dealt with.`,
    { retryAfter: 86_400 },
  );
}

async function bytesOfEvents(tx: Queries, which?: SQL): Promise<number> {
  const bytes = sql`coalesce(sum(${reportEvents.size}), 0)`.mapWith(Number);
  const [row] = await tx.select({ bytes }).from(reportEvents).where(which);
  return row?.bytes ?? 0;
}
