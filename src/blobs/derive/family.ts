import { and, eq, not, sql } from "drizzle-orm";
import type { Sha256 } from "../../base/ids.ts";
import type { Queries } from "../../db/connection.ts";
import { blobs, variants } from "../../db/schema.ts";
import { hasOwner } from "../blob.ts";
import { BUDGET, MAX_VARIANTS, sizeOf } from "../variant-limits.ts";

/** A shared blob may have variants under each of its sources. */
const MAX_KNOWN = 4 * MAX_VARIANTS;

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
  variants: Variant[];
  /** The bytes that one more may have. */
  room: number;
}

/** Variants of a variant are tied to its source, so that they count towards one limit and go with the owned blob. */
export async function findFamily(db: Queries, sha256: Sha256): Promise<Family | undefined> {
  const [head] = await db.execute<{ source: Sha256; size: number; count: number; used: number }>(sql`
    select s.source, ${sizeOf(sql`s.source`)}::float8 as size, count, used
    from (
      select source from (
        select ${sha256}::text as source, '-infinity' as made_at
        union all select source, made_at from sepal.variants where result = ${sha256}) as any_source
      where ${hasOwner(sql`source`)} order by made_at, source limit 1) as s,
    lateral (
      select count(*)::int, coalesce(sum(${sizeOf(sql`v.result`)}), 0)::float8 as used
      from sepal.variants v where v.source = s.source
      and not (select is_damaged from sepal.blobs where sha256 = v.result)) as members`);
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
    .where(and(eq(variants.parent, sha256), hasOwner(sql`variants.source`), not(blobs.isDamaged)))
    .orderBy(variants.madeAt)
    .limit(MAX_KNOWN);
  const left = Math.max(BUDGET.least, BUDGET.factor * head.size) - head.used;
  return { source: head.source, variants: made as Variant[], room: head.count < MAX_VARIANTS ? left : 0 };
}
