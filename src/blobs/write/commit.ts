import { type SQL, sql } from "drizzle-orm";
import { Refusal } from "../../base/errors.ts";
import type { Sha256 } from "../../base/ids.ts";
import type { Write } from "../../db/catalogue.ts";
import type { Queries } from "../../db/connection.ts";
import { array, isAnyOf, rowsLike } from "../../db/fragments.ts";
import { blobs } from "../../db/schema.ts";
import { RECIPES } from "../../media/recipes.ts";
import type { Admission, PendingBlob } from "../../policy/admission.ts";
import { addToTotals } from "../../policy/totals.ts";
import type { Settings } from "../../settings/schema.ts";
import { type Blob, blobColumns, isLive, type Previews, previewColumns } from "../blob.ts";
import { servedType } from "../labels.ts";
import { addVariant, type VariantOf } from "./link-variant.ts";
import { addOwnerships, type Owner } from "./ownerships.ts";
import { findReplaced, handOver, type Replaced } from "./replacement.ts";
import type { UploadResult } from "./result.ts";

/** A blob whose bytes are in the store, and what is to keep it live. */
export interface CommitRequest {
  blob: Blob;
  /** Without a lease nothing was put, and the request is valid only if the blob is live already. */
  lease?: string;
  /** Whether the bytes were put under that lease, as opposed to found there. */
  didPut?: boolean;
  /** A repair has none: it counts on what keeps the blob live already. */
  holder?: Owner | VariantOf;
}

/** `lapsed` means that the collector may have removed the bytes. `linked` and `declined` are for variants and repairs. */
export type CommitResult = UploadResult | Refusal | "linked" | "declined" | "lapsed";

export interface CommitParts {
  admission: Admission;
  settings: Settings;
}

interface Row {
  blob: Blob;
  previews: Previews;
  state: "pending" | "stored" | "deleting";
  leases: string[];
  putBy: string | null;
  isDamaged: boolean;
  isLive: boolean;
}

const stateColumns = {
  state: blobs.state,
  leases: blobs.leases,
  putBy: blobs.putBy,
  isDamaged: blobs.isDamaged,
};

/** A request that is still valid, and its locked row. */
interface Entry {
  request: CommitRequest;
  row: Row;
  /** The blob as it will be if the request goes through. */
  blob: Blob;
  /** The ownership whose place it takes, if there is to be one and it is still there. */
  replaced?: Replaced;
  result: CommitResult;
}

/** The last step of the write protocol, for several uploads in one transaction. */
export async function commitAll(
  write: Write,
  requests: CommitRequest[],
  parts: CommitParts,
): Promise<CommitResult[]> {
  const results = new Map<CommitRequest, CommitResult>();
  // Requests for the same blob go one after another, so that each sees what the one before it did.
  for (let left = requests; left.length > 0; left = left.filter((request) => !results.has(request))) {
    const distinct = [
      ...new Map(left.toReversed().map((request) => [request.blob.sha256, request])).values(),
    ];
    for (const request of distinct) results.set(request, "lapsed");
    for (const { request, result } of await commitDistinct(write, distinct, parts))
      results.set(request, result);
  }
  return requests.map((request) => results.get(request) as CommitResult);
}

async function commitDistinct(
  write: Write,
  requests: CommitRequest[],
  { admission, settings }: CommitParts,
): Promise<Entry[]> {
  const { tx, changed } = write;
  const rows = await lockRows(tx, requests);
  const entries = requests.flatMap((request): Entry[] => {
    const row = rows.get(request.blob.sha256);
    const holds = row && (request.lease === undefined ? row.isLive : row.leases.includes(request.lease));
    return holds && (request.didPut || !row.isDamaged)
      ? [{ request, row, blob: merge(row, request), result: "declined" }]
      : [];
  });

  for (const entry of entries) entry.replaced = await findReplaced(tx, ownerOf(entry.request));

  const refusals = await admission.judge(tx, entries.map(pendingBlobOf));
  const toOwn: (Entry & { owner: Owner; ownType: string })[] = [];
  for (const [index, entry] of entries.entries()) {
    const { holder } = entry.request;
    const refusal = refusals[index];
    const isVariant = holder && "source" in holder;
    if (refusal) entry.result = isVariant && refusal.code === "banned" ? "declined" : refusal;
    else if (!holder) entry.result = entry.row.isLive ? "linked" : "declined";
    else if (isVariant)
      entry.result = (await addVariant(write, holder, entry.blob.sha256)) ? "linked" : "declined";
    else if (holder.replaces && !entry.replaced)
      entry.result = new Refusal("not-found", "The upload has been deleted.");
    else {
      const owner = entry.replaced ? await handOver(write, entry.replaced, holder) : holder;
      toOwn.push(Object.assign(entry, { owner, ownType: entry.request.blob.type }));
    }
  }
  const ownerships = await addOwnerships(tx, toOwn, settings.retention);
  for (const entry of toOwn) {
    const { blob, row } = entry;
    const ownership = ownerships.get(blob.sha256);
    if (ownership) entry.result = { blob, previews: row.previews, ownership, created: !row.isLive };
  }

  const stored = entries.filter((entry) => wentThrough(entry) && entry.row.state !== "stored");
  const bytes = stored.reduce((sum, { blob }) => sum + blob.size, 0);
  const added = toOwn.filter(({ blob }) => ownerships.get(blob.sha256)?.isNew);
  const uploads = added.filter(({ owner }) => !owner.replaces).length;
  const totals = { uploads, ownerships: added.length, blobs: stored.length, bytes };
  await Promise.all([saveRows(tx, entries), addToTotals(tx, totals)]);
  changed(entries.filter(({ row }) => row.isLive).map(({ blob }) => blob.sha256));
  return entries;
}

function ownerOf({ holder }: CommitRequest): Owner | undefined {
  return holder && "uploader" in holder ? holder : undefined;
}

function pendingBlobOf({ request, blob, row, replaced }: Entry): PendingBlob {
  const owner = ownerOf(request);
  const { sha256, size } = blob;
  return {
    uploader: owner?.uploader,
    original: owner?.optimised?.original,
    sha256,
    size,
    isStored: row.state === "stored",
    refund: replaced?.refund,
  };
}

function wentThrough({ result }: Entry): boolean {
  return result !== "declined" && !(result instanceof Refusal);
}

async function lockRows(tx: Queries, requests: CommitRequest[]): Promise<Map<Sha256, Row>> {
  const rows = await tx
    .select({ blob: blobColumns, previews: previewColumns, ...stateColumns, isLive })
    .from(blobs)
    .where(
      isAnyOf(
        blobs.sha256,
        requests.map(({ blob }) => blob.sha256),
      ),
    )
    .orderBy(blobs.sha256)
    .for("update");
  return new Map(rows.map((row) => [row.blob.sha256, row]));
}

/** What is known of a live blob stands, and an upload fills the gaps. */
function merge({ blob: known, isLive }: Row, request: CommitRequest): Blob {
  const offered = request.blob;
  if (!isLive) return offered;
  const recipe = ownerOf(request)?.optimised?.recipe;
  const isMade = recipe !== undefined && recipe !== RECIPES.elsewhere;
  const facts = Object.fromEntries(Object.entries(known).filter(([, value]) => value !== null));
  return { ...offered, ...facts, type: servedType(known, offered, isMade) };
}

/** Hands back the leases. A row that gained nothing to keep it live is left for the collector. */
async function saveRows(tx: Queries, entries: Entry[]): Promise<void> {
  if (entries.length === 0) return;
  const rows = entries.map((entry) => {
    const { request, row, blob } = entry;
    const leases = row.leases.filter((lease) => lease !== request.lease);
    const bytes = request.didPut
      ? { putBy: request.lease, isDamaged: false }
      : { putBy: row.putBy, isDamaged: row.isDamaged };
    return wentThrough(entry)
      ? {
          ...blob,
          ...bytes,
          leases,
          state: "stored" as const,
          collectAfter: null,
          liveSince: entry.replaced?.since,
        }
      : { ...row.blob, ...bytes, leases, state: row.state, collectAfter: new Date(0) };
  });
  const hashesOf = (some: Entry[]): SQL =>
    array(
      some.map(({ blob }) => blob.sha256),
      "text",
    );
  const becameLive = hashesOf(entries.filter(({ row }) => !row.isLive));
  await tx.execute(sql`
    update sepal.blobs b
    set type = r.type, width = r.width, height = r.height, duration = r.duration, blurhash = r.blurhash,
      thumbhash = r.thumbhash, state = r.state, leases = r.leases, put_by = r.put_by, is_damaged = r.is_damaged,
      live_since = case when b.sha256 = any(${becameLive}) then coalesce(r.live_since, now()) else b.live_since end,
      collect_after = case when r.leases = '{}' then r.collect_after else b.collect_after end
    from ${rowsLike(blobs, rows)} r
    where b.sha256 = r.sha256 and b.sha256 = any(${hashesOf(entries)})`);
}
