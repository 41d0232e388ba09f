import { type SQL, sql } from "drizzle-orm";
import { Refusal } from "../../base/errors.ts";
import type { Sha256 } from "../../base/ids.ts";
import type { Write } from "../../db/catalogue.ts";
import type { Queries } from "../../db/connection.ts";
import { array, isAnyOf, rowsLike } from "../../db/fragments.ts";
import { blobs } from "../../db/schema.ts";
import { RECIPES } from "../../media/recipes.ts";
import type { Admission, Arrival } from "../../policy/admission.ts";
import { addToTotals } from "../../policy/totals.ts";
import type { Settings } from "../../settings/schema.ts";
import { type Blob, blobColumns, isLive, type OwnedBlob, type Previews, previewColumns } from "../blob.ts";
import { servedType } from "../labels.ts";
import { addOwnerships, type Owner } from "./ownerships.ts";
import { findReplaced, handOver, type Replaced } from "./replacement.ts";
import { addVariant, type VariantOf } from "./variant-links.ts";

/** A blob whose bytes are in the store, and what is to keep it live. */
export interface Grant {
  blob: Blob;
  /** Without a lease nothing was put, and the grant holds only if the blob is live already. */
  lease?: string;
  /** Whether the bytes were put under that lease, as opposed to found there. */
  didPut?: boolean;
  /** A repair has none: it counts on what keeps the blob live already. */
  holder?: Owner | VariantOf;
}

export interface Granted extends OwnedBlob {
  /** Whether the blob was not live before. */
  created: boolean;
}

/** `lapsed` means that the collector may have removed the bytes. `linked` and `declined` are for variants and repairs. */
export type Outcome = Granted | Refusal | "linked" | "declined" | "lapsed";

export interface Rules {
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

/** A grant that still holds, and its locked row. */
interface Entry {
  grant: Grant;
  row: Row;
  /** The blob as it will be if the grant goes through. */
  blob: Blob;
  /** The ownership whose place it takes, if there is to be one and it is still there. */
  replaced?: Replaced;
  outcome: Outcome;
}

/** The last step of the write protocol, for several uploads in one transaction. */
export async function commitAll(write: Write, grants: Grant[], rules: Rules): Promise<Outcome[]> {
  const outcomes = new Map<Grant, Outcome>();
  // Grants for the same blob go one after another, so that each sees what the one before it did.
  for (let left = grants; left.length > 0; left = left.filter((grant) => !outcomes.has(grant))) {
    const distinct = [...new Map(left.toReversed().map((grant) => [grant.blob.sha256, grant])).values()];
    for (const grant of distinct) outcomes.set(grant, "lapsed");
    for (const { grant, outcome } of await commitDistinct(write, distinct, rules))
      outcomes.set(grant, outcome);
  }
  return grants.map((grant) => outcomes.get(grant) as Outcome);
}

async function commitDistinct(
  write: Write,
  grants: Grant[],
  { admission, settings }: Rules,
): Promise<Entry[]> {
  const { tx, changed } = write;
  const rows = await lockRows(tx, grants);
  const entries = grants.flatMap((grant): Entry[] => {
    const row = rows.get(grant.blob.sha256);
    const holds = row && (grant.lease === undefined ? row.isLive : row.leases.includes(grant.lease));
    return holds && (grant.didPut || !row.isDamaged)
      ? [{ grant, row, blob: merge(row, grant), outcome: "declined" }]
      : [];
  });

  for (const entry of entries) entry.replaced = await findReplaced(tx, ownerOf(entry.grant));

  const refusals = await admission.judge(tx, entries.map(arrivalOf));
  const toOwn: (Entry & { owner: Owner; ownType: string })[] = [];
  for (const [index, entry] of entries.entries()) {
    const { holder } = entry.grant;
    const refusal = refusals[index];
    const isVariant = holder && "source" in holder;
    if (refusal) entry.outcome = isVariant && refusal.code === "banned" ? "declined" : refusal;
    else if (!holder) entry.outcome = entry.row.isLive ? "linked" : "declined";
    else if (isVariant)
      entry.outcome = (await addVariant(write, holder, entry.blob.sha256)) ? "linked" : "declined";
    else if (holder.replaces && !entry.replaced)
      entry.outcome = new Refusal("not-found", "The upload has been deleted.");
    else {
      const owner = entry.replaced ? await handOver(write, entry.replaced, holder) : holder;
      toOwn.push(Object.assign(entry, { owner, ownType: entry.grant.blob.type }));
    }
  }
  const ownerships = await addOwnerships(tx, toOwn, settings.retention);
  for (const entry of toOwn) {
    const { blob, row } = entry;
    const ownership = ownerships.get(blob.sha256);
    if (ownership) entry.outcome = { blob, previews: row.previews, ownership, created: !row.isLive };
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

function ownerOf({ holder }: Grant): Owner | undefined {
  return holder && "uploader" in holder ? holder : undefined;
}

function arrivalOf({ grant, blob, row, replaced }: Entry): Arrival {
  const owner = ownerOf(grant);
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

function wentThrough({ outcome }: Entry): boolean {
  return outcome !== "declined" && !(outcome instanceof Refusal);
}

async function lockRows(tx: Queries, grants: Grant[]): Promise<Map<Sha256, Row>> {
  const rows = await tx
    .select({ blob: blobColumns, previews: previewColumns, ...stateColumns, isLive })
    .from(blobs)
    .where(
      isAnyOf(
        blobs.sha256,
        grants.map(({ blob }) => blob.sha256),
      ),
    )
    .orderBy(blobs.sha256)
    .for("update");
  return new Map(rows.map((row) => [row.blob.sha256, row]));
}

/** What is known of a live blob stands, and an upload fills the gaps. */
function merge({ blob: known, isLive }: Row, grant: Grant): Blob {
  const offered = grant.blob;
  if (!isLive) return offered;
  const recipe = ownerOf(grant)?.optimised?.recipe;
  const isMade = recipe !== undefined && recipe !== RECIPES.elsewhere;
  const facts = Object.fromEntries(Object.entries(known).filter(([, value]) => value !== null));
  return { ...offered, ...facts, type: servedType(known, offered, isMade) };
}

/** Hands back the leases. A row that gained nothing to keep it live is left for the collector. */
async function saveRows(tx: Queries, entries: Entry[]): Promise<void> {
  if (entries.length === 0) return;
  const rows = entries.map((entry) => {
    const { grant, row, blob } = entry;
    const leases = row.leases.filter((lease) => lease !== grant.lease);
    const bytes = grant.didPut
      ? { putBy: grant.lease, isDamaged: false }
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
  const enlivened = hashesOf(entries.filter(({ row }) => !row.isLive));
  await tx.execute(sql`
    update sepal.blobs b
    set type = r.type, width = r.width, height = r.height, duration = r.duration, blurhash = r.blurhash,
      thumbhash = r.thumbhash, state = r.state, leases = r.leases, put_by = r.put_by, is_damaged = r.is_damaged,
      live_since = case when b.sha256 = any(${enlivened}) then coalesce(r.live_since, now()) else b.live_since end,
      collect_after = case when r.leases = '{}' then r.collect_after else b.collect_after end
    from ${rowsLike(blobs, rows)} r
    where b.sha256 = r.sha256 and b.sha256 = any(${hashesOf(entries)})`);
}
