import { Refusal } from "../../base/errors.ts";
import { ANONYMOUS, type Sha256 } from "../../base/ids.ts";
import type { Write } from "../../db/write.ts";
import { RECIPES } from "../../media/recipes.ts";
import { type Candidate, type Charge, prepareCharges } from "../../policy/charge.ts";
import type { Uploader } from "../../policy/uploader.ts";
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
export type CommitRequest = {
  blob: Blob;
  /** Without a claim nothing was put, and the request is valid only if the blob is live already. */
  claim?: { lease: string; checksums: Buffer; didPut: boolean };
} & (
  | { kind: "own"; owner: Owner; screening?: Screening }
  /** A transcode takes the place of a blob that its owner has already. */
  | { kind: "replace"; owner: Owner; screening?: Screening; replaces: Sha256 }
  | { kind: "variant"; of: VariantOf }
  /** It counts on what keeps the blob live already. */
  | { kind: "repair" }
);

export type OwnRequest = Extract<CommitRequest, { kind: "own" | "replace" }>;

/**
 * `lapsed` means that the collector may have removed the bytes, and `busy` that another transaction holds a row that is
 * needed. `stale` means that its screening no longer holds. `linked` and `declined` are for variants and repairs.
 */
export type CommitResult = UploadResult | Refusal | "linked" | "declined" | "lapsed" | "busy" | "stale";

/** A request that is still valid, and its locked row. */
interface Entry {
  request: CommitRequest;
  row: BlobRow;
  charge: Charge;
  /** The blob as it will be if the request goes through. */
  blob: Blob;
  /** The ownership whose place it takes, if there is to be one and it is still there. */
  replaced?: Replaced;
  /** Set once it is decided that there is to be an ownership. */
  owner?: Owner;
  result: CommitResult;
}

type Rows = Map<Sha256, BlobRow | undefined>;

/** The request itself, if it is to give the blob an owner. */
export function owning(request: CommitRequest): OwnRequest | undefined {
  return request.kind === "own" || request.kind === "replace" ? request : undefined;
}

/** The blobs that a request changes. Requests that share one need a transaction each. */
export function changedBy(request: CommitRequest): Sha256[] {
  return request.kind === "replace" ? [request.blob.sha256, request.replaces] : [request.blob.sha256];
}

/**
 * The last step of the write protocol, for several requests in one transaction. Plain uploads take two round trips: one
 * to lock and read, and one to write and commit. With `allOrNothing`, a refusal is thrown and nothing is committed.
 */
export async function commitAll(
  write: Write,
  requests: CommitRequest[],
  settings: Settings,
  { allOrNothing = false } = {},
): Promise<CommitResult[]> {
  const owners = requests.map((request) => owning(request)?.owner);
  const [rows, charges, linked, unfinished, deletions, areStale] = await Promise.all([
    lockRows(write, requests.flatMap(neededBy)),
    prepareCharges(write, settings, requests.map(candidateOf)),
    findLinked(write, requests.flatMap(optimisationOf)),
    holdUnfinished(write, owners),
    checkDeletions(write, requests.map(uploadOf)),
    Promise.all(requests.map((request) => isStale(write, owning(request)?.screening))),
  ]);
  write.changed(linked);
  const outcomes = requests.map((request, index) => {
    if (deletions[index] === "busy") return "busy";
    return areStale[index] ? "stale" : entryOf(request, rows, charges[index] as Charge);
  });
  for (const [index, entry] of outcomes.entries()) {
    if (typeof entry === "string") continue;
    const id = owners[index]?.unfinished?.id;
    if (id && !unfinished.includes(id)) entry.result = refuseEnded();
    else if (deletions[index] === "deleted") entry.result = refuseDeleted();
    else entry.result = await decide(write, entry, rows);
    if (allOrNothing && entry.result instanceof Refusal) throw entry.result;
  }
  const entries = outcomes.filter((outcome) => typeof outcome !== "string");
  if (entries.length > 0) await save(write, entries, settings);
  return outcomes.map((outcome) => (typeof outcome === "string" ? outcome : outcome.result));
}

async function isStale(write: Write, screening: Screening | undefined): Promise<boolean> {
  return screening?.condition !== undefined && (await write.run(screening.condition.holds)).length === 0;
}

function optimisationOf(request: CommitRequest): { original: Sha256; result: Sha256 } | [] {
  const optimised = owning(request)?.owner.optimised;
  return optimised ? { original: optimised.original, result: request.blob.sha256 } : [];
}

/** A variant or a repair is nobody's upload, and so names no file. */
function uploadOf(request: CommitRequest): Files & Uploader {
  const owner = owning(request)?.owner;
  if (!owner) return { pubkey: ANONYMOUS };
  return { ...owner.uploader, blob: request.blob.sha256, original: owner.optimised?.original };
}

function neededBy(request: CommitRequest): Sha256[] {
  return request.kind === "variant" ? [request.blob.sha256, request.of.source] : changedBy(request);
}

function candidateOf(request: CommitRequest): Candidate {
  const { sha256 } = request.blob;
  if (request.kind === "repair") return { sha256 };
  if (request.kind === "variant") return { sha256, original: request.of.parent };
  const { kind, owner, blob } = request;
  const sent = kind === "own" ? sentBy(owner, blob) : undefined;
  const replaces = request.kind === "replace" ? request.replaces : undefined;
  return { sha256, uploader: owner.uploader, original: owner.optimised?.original, replaces, sent };
}

function entryOf(request: CommitRequest, rows: Rows, charge: Charge): Entry | "busy" | "lapsed" {
  if (neededBy(request).some((sha256) => rows.has(sha256) && !rows.get(sha256))) return "busy";
  const { blob, claim } = request;
  const row = rows.get(blob.sha256);
  const holds = row && (claim ? row.leases.includes(claim.lease) : row.isLive);
  if (!holds || (row.isDamaged && !claim?.didPut)) return "lapsed";
  return { request, row, charge, blob: merge(row, request), result: "declined" };
}

/** For an ownership it gives `linked`, which stands until the commit has given the rest. */
async function decide(write: Write, entry: Entry, rows: Rows): Promise<CommitResult> {
  const { request, row, charge, blob } = entry;
  const isWhole = neededBy(request).every((sha256) => rows.has(sha256));
  if (request.kind === "replace" && isWhole)
    entry.replaced = await findReplaced(write.tx, request.owner, request.replaces);
  const isStored = row.state === "stored";
  const refusal = charge.chargeOrRefuse({ size: blob.size, isStored, refund: entry.replaced?.refund });
  if (refusal) return request.kind === "variant" && refusal.code === "banned" ? "declined" : refusal;

  switch (request.kind) {
    case "own":
      entry.owner = request.owner;
      return "linked";
    case "replace":
      if (!entry.replaced) return new Refusal("not-found", "The upload has been deleted.");
      entry.owner = await handOver(write, entry.replaced, request.owner, blob.sha256);
      return "linked";
    case "variant":
      return isWhole && (await addVariant(write, request.of, blob.sha256)) ? "linked" : "declined";
    case "repair":
      return row.isLive ? "linked" : "declined";
  }
}

async function save(write: Write, entries: Entry[], { retention }: Settings): Promise<void> {
  const { ledger } = write;
  for (const { request, blob, row, owner, charge, result } of entries) {
    // A NOTIFY makes commits take turns. No cache knows of a new blob, unless a /nip96/ link starts from it.
    if (row.state === "stored" || row.isOriginal) write.changed([blob.sha256]);
    if (row.state !== "stored" && result === "linked") ledger.countBlob(blob.size, 1);
    if (!owner || charge.isOwned) continue;
    const [{ pubkey }, { sha256, size, type }] = [owner.uploader, request.blob];
    ledger.countOwnership(pubkey, size, 1);
    if (request.kind === "own") ledger.countUpload();
    write.events.push({ name: "upload", pubkey, sha256, size, type });
  }
  const owned = entries.flatMap(({ blob, owner, request, charge }) =>
    owner ? { blob, owner, charge, ownType: request.blob.type } : [],
  );
  const added = await write.commit(
    addOwnerships(owned, retention),
    ...addOptimisations(owned),
    ...endUnfinished(owned.filter(({ charge }) => charge.endsUnfinished)),
    ...entries.flatMap(({ owner, request }) => (owner && owning(request)?.screening?.records) ?? []),
    saveRows(entries.map(rowAfter)),
  );
  for (const entry of entries) {
    const { blob, row, owner, request, charge } = entry;
    const saved = added.find(({ sha256 }) => sha256 === blob.sha256);
    if (!owner || !saved) continue;
    const ownership = ownershipFrom(saved, { owner, ownType: request.blob.type }, charge.isOwned);
    entry.result = { blob, previews: row.previews, ownership, created: !row.isLive };
  }
}

/** What is known of a live blob stands, and an upload fills the gaps. */
function merge({ blob: known, isLive }: BlobRow, request: CommitRequest): Blob {
  const offered = request.blob;
  const owner = owning(request)?.owner;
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
function rowAfter({ request: { claim }, row, blob, owner, replaced, result }: Entry): RowChange {
  const isKept = result === "linked";
  return {
    blob: isKept ? blob : row.blob,
    checksums: claim?.checksums,
    state: isKept ? "stored" : row.state,
    leases: row.leases.filter((lease) => lease !== claim?.lease),
    putBy: claim?.didPut ? claim.lease : row.putBy,
    isDamaged: row.isDamaged && !claim?.didPut,
    isLive: row.isLive,
    // One that has lost its last owner may be kept as another's variant, while its own variants are still to go.
    isForCollector: !isKept || (row.state === "stored" && !owner),
    liveSince: isKept ? replaced?.since : undefined,
  };
}
