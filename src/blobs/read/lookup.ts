import { and, eq, not, type SQL, sql } from "drizzle-orm";
import type { Sha256 } from "../../base/ids.ts";
import type { Queries } from "../../db/connection.ts";
import { blobs, optimisations } from "../../db/schema.ts";
import { endsAt } from "../../policy/retention.ts";
import type { RetentionRule } from "../../settings/rules.ts";
import {
  type Blob,
  blobColumns,
  isLive,
  isServed,
  isVariantOf,
  type Previews,
  previewColumns,
} from "../blob.ts";

/** What serving a live blob takes. */
export interface LiveBlob extends Pick<Blob, "sha256" | "size" | "type" | "labels" | "width" | "height"> {
  checksums: Buffer | null;
  /** When the last ownership that keeps it live will end, if they all do. */
  sunset: Date | null;
}

const sunsetUnder = (retention: RetentionRule[]): SQL<Date | null> =>
  sql`(
  select ${endsAt(retention)} as ends from sepal.ownerships
  where ownerships.sha256 = any(blobs.sha256 || array(select v.source from sepal.variants v where v.result = blobs.sha256))
  order by ends desc nulls first limit 1)`.mapWith(blobs.collectAfter);

/** Gives a function that finds the blobs to serve among some hashes. A damaged one is a miss, so that apps send it again. */
export function prepareLookup(
  db: Queries,
  retention: RetentionRule[],
): (hashes: Sha256[]) => Promise<LiveBlob[]> {
  const { sha256, size, type, labels, checksums, width, height } = blobs;
  const query = db
    .select({ sha256, size, type, labels, checksums, width, height, sunset: sunsetUnder(retention) })
    .from(blobs)
    .where(and(sql`${sha256} = any(${sql.placeholder("hashes")}::text[])`, not(blobs.isDamaged), isServed))
    .prepare("live_blobs");
  // Nearly every blob has only the label of its own type, which need not take memory or time.
  return async (hashes) =>
    (await query.execute({ hashes })).map((blob) => ({
      ...blob,
      labels: blob.labels.filter((label) => label[1] !== blob.type),
    }));
}

/** The same for an admin, who may see a hidden blob and its variants. */
export async function findWithheld(
  db: Queries,
  sha256: Sha256,
  source: Sha256,
): Promise<LiveBlob | undefined> {
  const isTheirs = sha256 === source ? undefined : isVariantOf((each) => sql`${each} = ${source}`);
  const [found] = await db
    .select({ ...blobColumns, checksums: blobs.checksums })
    .from(blobs)
    .where(and(eq(blobs.sha256, sha256), isLive, isTheirs));
  return found && { ...found, sunset: null };
}

/** All that is known of a blob, if it is live. */
export async function findLive(
  db: Queries,
  sha256: Sha256,
): Promise<{ blob: Blob; previews: Previews } | undefined> {
  const [found] = await db
    .select({ blob: blobColumns, previews: previewColumns })
    .from(blobs)
    .where(and(eq(blobs.sha256, sha256), isLive));
  return found;
}

/** A live blob that optimising made, and how. */
export interface OptimisedBlob {
  blob: Blob;
  previews: Previews;
  recipe: string;
}

/** What optimising has made of an original, oldest first. */
export async function findResults(db: Queries, original: Sha256): Promise<OptimisedBlob[]> {
  return db
    .select({ blob: blobColumns, previews: previewColumns, recipe: optimisations.recipe })
    .from(optimisations)
    .innerJoin(blobs, eq(blobs.sha256, optimisations.result))
    .where(and(eq(optimisations.original, original), isLive))
    .orderBy(optimisations.madeAt);
}
