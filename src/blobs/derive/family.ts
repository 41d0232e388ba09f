import { and, eq, not, sql } from "drizzle-orm";
import type { Sha256 } from "../../base/ids.ts";
import type { Queries } from "../../db/connection.ts";
import { blobs, variants } from "../../db/schema.ts";
import { isPublished } from "../blob.ts";
import { MAX_VARIANTS, roomLeft } from "../variant-limits.ts";

/** A shared blob may have variants under each of its sources. */
const MAX_KNOWN = 8 * MAX_VARIANTS;

export interface Variant {
  recipe: string;
  sha256: Sha256;
  size: number;
  type: string;
  width: number;
  height: number;
}

/** What has been made from a live blob, and where more would go. */
export interface Family {
  /** The blob itself if it is owned, or else the source that it has had longest. */
  source: Sha256;
  /** Whether the blob is owned or a preview, whose URLs people post. Only those have ordinary variants. */
  isPrimary: boolean;
  variants: Variant[];
  /** The bytes that one more of each kind may have. */
  room: Record<"ordinary" | "odd", number>;
}

/** Variants of a variant are tied to its source, so that they count towards one limit and go with the owned blob. */
export async function findFamily(db: Queries, sha256: Sha256): Promise<Family | undefined> {
  const isWhole = sql`not (select is_damaged from sepal.blobs where sha256 = v.result)`;
  const [head] = await db.execute<Pick<Family, "source" | "isPrimary"> & Family["room"]>(sql`
    select s.source, s.recipe is null or s.recipe in ('thumb', 'poster') as "isPrimary",
      ${roomLeft(sql`s.source`, true, isWhole)} as ordinary, ${roomLeft(sql`s.source`, false, isWhole)} as odd
    from (
      select source, recipe from (
        select ${sha256}::text as source, null as recipe, '-infinity' as made_at
        union all select source, recipe, made_at from sepal.variants where result = ${sha256}) as any_source
      where ${isPublished(sql`source`)} order by made_at, source limit 1) as s`);
  if (!head) return undefined;
  const made = await db
    .select({
      recipe: variants.recipe,
      sha256: blobs.sha256,
      size: blobs.size,
      type: blobs.type,
      width: blobs.width,
      height: blobs.height,
    })
    .from(variants)
    .innerJoin(blobs, eq(blobs.sha256, variants.result))
    .where(and(eq(variants.parent, sha256), isPublished(sql`variants.source`), not(blobs.isDamaged)))
    .orderBy(variants.madeAt)
    .limit(MAX_KNOWN);
  const { source, isPrimary, ...room } = head;
  return { source, isPrimary, variants: made as Variant[], room };
}
