import { type SQL, sql } from "drizzle-orm";
import { Refusal } from "../base/errors.ts";
import type { Sha256 } from "../base/ids.ts";
import { blobs, ownerships } from "../db/schema.ts";
import type { MediaFacts } from "../media/facts.ts";
import { endsAt } from "../policy/retention.ts";
import type { Label } from "../protocol/media-type.ts";
import type { RetentionRule } from "../settings/rules.ts";

// Equal bytes share one row, and anyone can make a file that gives the same result or thumbnail as another person's. So
// nothing that one key does may change another's links, type or expiry.

/** What is true of a blob whoever owns it. */
export interface Blob extends MediaFacts {
  sha256: Sha256;
  size: number;
  /** What it is served as, unless the URL ends in an extension from `labels`. */
  type: string;
  labels: Label[];
}

/** What it takes to read a blob and check it. */
export interface StoredBlob extends Pick<Blob, "sha256" | "size"> {
  /** Null where the catalogue has none yet. A caller that reads all of the blob can do without them. */
  checksums?: Buffer | null;
}

/** The variants that stand for a blob in tags, by the names of their recipes. */
export interface Previews {
  thumb: Sha256 | null;
  poster: Sha256 | null;
}

/** What one owner has said of a blob. Other owners never see it. */
export interface Ownership {
  type: string;
  uploadedAt: Date;
  /** By the owner's expiry or by the retention rules, whichever is sooner. */
  endsAt: Date | null;
  original: Sha256 | null;
  name: string | null;
  alt: string | null;
  caption: string | null;
  contentWarning: string | null;
}

export interface DescribedBlob {
  blob: Blob;
  previews: Previews;
  isHidden?: boolean;
}

export interface OwnedBlob extends DescribedBlob {
  ownership: Ownership;
}

const { sha256, size, type, labels, width, height, duration, blurhash, thumbhash } = blobs;
export const blobColumns = { sha256, size, type, labels, width, height, duration, blurhash, thumbhash };

export function ownershipColumns(retention: RetentionRule[]) {
  const { type, uploadedAt, original, name, alt, caption, contentWarning } = ownerships;
  return { type, uploadedAt, endsAt: endsAt(retention), original, name, alt, caption, contentWarning };
}

// The fragments below speak of the row of `blobs` in the query that they are put into.

function variantNamed(recipe: keyof Previews): SQL<Sha256 | null> {
  return sql`(select v.result from sepal.variants v join sepal.blobs b on b.sha256 = v.result
    where v.source = blobs.sha256 and v.recipe = ${recipe} and not b.is_damaged)`;
}

export const previewColumns = { thumb: variantNamed("thumb"), poster: variantNamed("poster") };

/** Not a bare `exists`, which the planner may answer by hashing the whole table if it believes that to be small. */
export const hasRow = (from: SQL): SQL<boolean> => sql`((select true from ${from} limit 1) is not null)`;

export const hasOwner = (sha256: SQL): SQL<boolean> =>
  hasRow(sql`sepal.ownerships o where o.sha256 = ${sha256}`);

export const isOwned: SQL<boolean> = hasOwner(sql`blobs.sha256`);

export const isHiddenHash = (sha256: SQL): SQL<boolean> =>
  hasRow(sql`sepal.hidden_blobs h where h.sha256 = ${sha256}`);

export const isHidden: SQL<boolean> = isHiddenHash(sql`blobs.sha256`);

/** Whether a blob is served for its own sake, and so are its variants. */
export const isPublished = (sha256: SQL): SQL<boolean> =>
  sql`(${hasOwner(sha256)} and not ${isHiddenHash(sha256)})`;

export const isVariantOf = (condition: (source: SQL) => SQL): SQL<boolean> =>
  hasRow(sql`sepal.variants v where v.result = blobs.sha256 and ${condition(sql`v.source`)}`);

/** Whether it is kept for its own sake, and so are its variants. A hidden hash may have a row and no bytes. */
export const isKept: SQL<boolean> = sql`(${isOwned} or (blobs.state = 'stored' and ${isHidden}))`;

/** Only blobs that are not live are collected. */
export const isLive: SQL<boolean> = sql`(${isKept} or ${isVariantOf(
  (source) => sql`(${hasOwner(source)} or ${isHiddenHash(source)})`,
)})`;

/** The live blobs that anyone may read. */
export const isServed: SQL<boolean> = sql`((${isOwned} or ${isVariantOf(isPublished)}) and not ${isHidden})`;

/** What it takes to show a blob in a list. */
export const shownColumns = { blob: blobColumns, previews: previewColumns, isHidden };

export function noSuchBlob(): Refusal {
  return new Refusal("not-found", "There is no blob with that hash here.");
}
