import { Refusal } from "../../base/errors.ts";
import { NOBODY, type Sha256 } from "../../base/ids.ts";
import type { Write } from "../../db/write.ts";
import { RECIPES } from "../../media/recipes.ts";
import type { Admission, Candidate, Uploader, Verdict } from "../../policy/admission.ts";
import type { Settings } from "../../settings/schema.ts";
import type { Blob } from "../blob.ts";
import { checkDeletions, type Files, refuseDeleted } from "../deletions.ts";
import { servedType, withLabel } from "../labels.ts";
import { findLinked } from "../read/links.ts";
import { type BlobRow, lockRows, type RowChange, saveRows } from "./blob-rows.ts";
import { endUnfinished, holdUnfinished, refuseEnded, sentBy } from "./end-unfinished.ts";
import { addVariant, type VariantOf } from "./link-variant.ts";
import { addOptimisations, addOwnerships, type Owner, ownershipFrom } from "./ownerships.ts";
import { findReplaced, handOver, type Replaced } from "./replacement.ts";
import type { UploadResult } from "./result.ts";
import type { Screening } from "./screening.ts";

/** A blob whose bytes are in the store, and what is to keep it live. */
export interface CommitRequest {
  blob: Blob;
  /** Of the bytes that were sent, if any were. */
  checksums?: Buffer;
  /** Without a lease nothing was put, and the request is valid only if the blob is live already. */
  lease?: string;
  /** Whether the bytes were put under that lease, as opposed to found there. */
  didPut?: boolean;
  /** A repair has none: it counts on what keeps the blob live already. */
  holder?: Owner | VariantOf;
  screening?: Screening;
}

/**
 * `lapsed` means that the collector may have removed the bytes, and `busy` that another transaction holds a row that is
 * needed. `stale` means that its screening no longer holds. `linked` and `declined` are for variants and repairs.
 */
export type CommitResult = UploadResult | Refusal | "linked" | "declined" | "lapsed" | "busy" | "stale";

export interface CommitDependencies {
  admission: Admission;
  settings: Settings;
}

/** A request that is still valid, and its locked row. */
interface Entry {
  request: CommitRequest;
  row: BlobRow;
  verdict: Verdict;
  /** The blob as it will be if the request goes through. */
  blob: Blob;
  /** The ownership whose place it takes, if there is to be one and it is still there. */
  replaced?: Replaced;
  /** Set once it is settled that there is to be an ownership. */
  owner?: Owner;
  result: CommitResult;
}

/** The blobs that a request changes. Requests that share one need a transaction each. */
export function changedBy(request: CommitRequest): Sha256[] {
  const replaced = ownerOf(request)?.replaces;
  return replaced ? [request.blob.sha256, replaced] : [request.blob.sha256];
}

/**
 * The last step of the write protocol, for several requests in one transaction. Plain uploads take two round trips: one
 * to lock and read, and one to write and commit. With `allOrNothing`, a refusal is thrown and nothing is committed.
 */
export async function commitAll(
  write: Write,
  requests: CommitRequest[],
  { admission, settings }: CommitDependencies,
  { allOrNothing = false } = {},
): Promise<CommitResult[]> {
  const [rows, verdicts, linked, unfinished, deletions, areStale] = await Promise.all([
    lockRows(write, requests.flatMap(neededBy)),
    admission.judge(write, requests.map(candidateOf)),
    findLinked(write, requests.flatMap(optimisationOf)),
    holdUnfinished(write, requests.map(ownerOf)),
    checkDeletions(write, requests.map(uploadOf)),
    Promise.all(requests.map(({ screening }) => isStale(write, screening))),
  ]);
  write.changed(linked);
  const outcomes = requests.map((request, index) => {
    if (deletions[index] === "busy") return "busy";
    return areStale[index] ? "stale" : entryOf(request, rows, verdicts[index] as Verdict);
  });
  const entries = outcomes.filter((outcome) => typeof outcome !== "string");
  for (const entry of entries) {
    const inParts = ownerOf(entry.request)?.inParts;
    if (inParts && !unfinished.includes(inParts.id)) entry.result = refuseEnded();
    else if (deletions[outcomes.indexOf(entry)] === "deleted") entry.result = refuseDeleted();
    else entry.result = await decide(write, entry, rows);
    if (allOrNothing && entry.result instanceof Refusal) throw entry.result;
  }
  if (entries.length > 0) await save(write, entries, settings);
  return outcomes.map((outcome) => (typeof outcome === "string" ? outcome : outcome.result));
}

async function isStale(write: Write, screening: Screening | undefined): Promise<boolean> {
  return screening?.condition !== undefined && (await write.run(screening.condition.holds)).length === 0;
}

function ownerOf({ holder }: CommitRequest): Owner | undefined {
  return holder && "uploader" in holder ? holder : undefined;
}

function optimisationOf(request: CommitRequest): { original: Sha256; result: Sha256 } | [] {
  const optimised = ownerOf(request)?.optimised;
  return optimised ? { original: optimised.original, result: request.blob.sha256 } : [];
}

/** A variant or a repair is nobody's upload, and so names no file. */
function uploadOf(request: CommitRequest): Files & Uploader {
  const owner = ownerOf(request);
  if (!owner) return { pubkey: NOBODY };
  return { ...owner.uploader, blob: request.blob.sha256, original: owner.optimised?.original };
}

function neededBy(request: CommitRequest): Sha256[] {
  const { holder } = request;
  return holder && "source" in holder ? [request.blob.sha256, holder.source] : changedBy(request);
}

function candidateOf(request: CommitRequest): Candidate {
  const { blob, holder } = request;
  const original = holder && "source" in holder ? holder.parent : holder?.optimised?.original;
  const owner = ownerOf(request);
  return { uploader: owner?.uploader, original, sha256: blob.sha256, sent: owner && sentBy(owner, blob) };
}

type Rows = Map<Sha256, BlobRow | undefined>;

function entryOf(request: CommitRequest, rows: Rows, verdict: Verdict): Entry | "busy" | "lapsed" {
  if (neededBy(request).some((sha256) => rows.has(sha256) && !rows.get(sha256))) return "busy";
  const row = rows.get(request.blob.sha256);
  const holds = row && (request.lease === undefined ? row.isLive : row.leases.includes(request.lease));
  if (!holds || (row.isDamaged && !request.didPut)) return "lapsed";
  return { request, row, verdict, blob: merge(row, request), result: "declined" };
}

/** For an ownership it gives `linked`, which stands until the commit has given the rest. */
async function decide(write: Write, entry: Entry, rows: Rows): Promise<CommitResult> {
  const { request, row, verdict, blob } = entry;
  const { holder } = request;
  const isWhole = neededBy(request).every((sha256) => rows.has(sha256));
  const owner = ownerOf(request);
  if (owner?.replaces && isWhole) entry.replaced = await findReplaced(write.tx, owner);
  const refusal = verdict.ask({
    size: blob.size,
    isStored: row.state === "stored",
    refund: entry.replaced?.refund,
  });

  if (holder && "source" in holder) {
    if (refusal && refusal.code !== "banned") return refusal;
    return !refusal && isWhole && (await addVariant(write, holder, blob.sha256)) ? "linked" : "declined";
  }
  if (refusal) return refusal;
  if (!holder) return row.isLive ? "linked" : "declined";
  if (holder.replaces && !entry.replaced) return new Refusal("not-found", "The upload has been deleted.");
  entry.owner = entry.replaced ? await handOver(write, entry.replaced, holder, blob.sha256) : holder;
  return "linked";
}

async function save(write: Write, entries: Entry[], { retention }: Settings): Promise<void> {
  const { ledger } = write;
  for (const { blob, row, owner, verdict, result } of entries) {
    // Announcing makes commits take turns, and no cache knows of new bytes, unless as where a link starts.
    if (row.state === "stored" || row.isOriginal) write.changed([blob.sha256]);
    if (row.state !== "stored" && result === "linked") ledger.countBlob(blob.size, 1);
    if (owner && !verdict.isOwned) ledger.countOwnership(owner.uploader.pubkey, blob.size, 1);
    if (owner && !verdict.isOwned && !owner.replaces) ledger.countUpload();
  }
  const owned = entries.flatMap(({ blob, owner, request, verdict }) =>
    owner ? { blob, owner, verdict, ownType: request.blob.type } : [],
  );
  const added = await write.commit(
    addOwnerships(owned, retention),
    ...addOptimisations(owned),
    ...endUnfinished(owned.filter(({ verdict }) => verdict.endsUnfinished)),
    ...entries.flatMap(({ owner, request }) => (owner && request.screening?.records) ?? []),
    saveRows(entries.map(rowAfter)),
  );
  for (const entry of entries) {
    const { blob, row, owner, request, verdict } = entry;
    const stored = added.find(({ sha256 }) => sha256 === blob.sha256);
    if (!owner || !stored) continue;
    const ownership = ownershipFrom(stored, { owner, ownType: request.blob.type }, verdict.isOwned);
    entry.result = { blob, previews: row.previews, ownership, created: !row.isLive };
  }
}

/** What is known of a live blob stands, and an upload fills the gaps. */
function merge({ blob: known, isLive }: BlobRow, request: CommitRequest): Blob {
  const offered = request.blob;
  const owner = ownerOf(request);
  // A blob from an earlier release has URLs of its type, and no label for them.
  const given = isLive ? withLabel(known.labels, known.type) : [];
  const labels = owner ? withLabel(given, offered.type, owner.details.name) : given;
  if (!isLive) return { ...offered, labels };
  const recipe = owner?.optimised?.recipe;
  const isMade = recipe !== undefined && recipe !== RECIPES.elsewhere;
  const facts = Object.fromEntries(Object.entries(known).filter(([, value]) => value !== null));
  return { ...offered, ...facts, labels, type: servedType(known, offered, isMade) };
}

/** It hands back the lease. */
function rowAfter({ request, row, blob, owner, replaced, result }: Entry): RowChange {
  const isKept = result === "linked";
  return {
    blob: isKept ? blob : row.blob,
    checksums: request.checksums,
    state: isKept ? "stored" : row.state,
    leases: row.leases.filter((lease) => lease !== request.lease),
    putBy: request.didPut ? (request.lease ?? null) : row.putBy,
    isDamaged: row.isDamaged && !request.didPut,
    isLive: row.isLive,
    // One that has lost its last owner may be kept as another's variant, while its own variants are still to go.
    isForCollector: !isKept || (row.state === "stored" && !owner),
    liveSince: isKept ? replaced?.since : undefined,
  };
}
