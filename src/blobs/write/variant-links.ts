import { and, eq, not, or, type SQL, sql } from "drizzle-orm";
import type { Sha256 } from "../../base/ids.ts";
import { MiB } from "../../base/units.ts";
import type { Write } from "../../db/catalogue.ts";
import type { Queries } from "../../db/connection.ts";
import { isAnyOf } from "../../db/fragments.ts";
import { blobs, variants } from "../../db/schema.ts";
import { hasOwner } from "../blob.ts";
import { markForCollector } from "../remove/release.ts";

const MAX_VARIANTS = 64;
/** A shared blob may have variants under each of its sources. */
const MAX_KNOWN = 4 * MAX_VARIANTS;
/** Nobody's quota pays for variants, so those of one blob take this many times its size at most, or `least` bytes. */
const BUDGET = { factor: 4, least: 4 * MiB };

export interface VariantOf {
  /** The owned blob that it lives and goes with. */
  source: Sha256;
  /** What it was made from: the source, or another of its variants. */
  parent: Sha256;
  recipe: string;
}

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

/** Ties a result to its source. It declines when the source has no owner, has no room for it, or has that recipe already. */
export async function addVariant(
  { tx, changed }: Write,
  { source, parent, recipe }: VariantOf,
  result: Sha256,
): Promise<boolean> {
  const [row] = await tx.execute<{ result: Sha256 }>(sql`
    insert into sepal.variants (source, parent, recipe, result)
    select ${source}, ${parent}, ${recipe}, ${result}
    where ${hasOwner(sql`${source}`)}
      and (
        select ${isPreview(recipe)} or (count(*) < ${MAX_VARIANTS} and coalesce(sum(${sizeOf(sql`v.result`)}), 0) + ${sizeOf(sql`${result}`)}
          <= greatest(${BUDGET.least}, ${BUDGET.factor} * ${sizeOf(sql`${source}`)}))
        from sepal.variants v where source = ${source} and recipe <> ${recipe})
    on conflict (source, recipe) do update set result = variants.result
    returning result`);
  changed([source]);
  if (row?.result !== result) return false;
  await tx.execute(sql`
    update sepal.blobs set is_shared = true where sha256 = ${result} and not is_shared and (
      select true from sepal.variants v where v.result = ${result} and v.parent <> ${parent}
      and not ${withOriginals(sql`v.source`)} && ${withOriginals(sql`${source}::text`)} limit 1)`);
  return true;
}

/** Two blobs are forms of one picture when these overlap. */
function withOriginals(sha256: SQL): SQL {
  return sql`(${sha256} || array(select original from sepal.optimisations o where o.result = ${sha256}))`;
}

/** Cuts the variants loose from sources that have lost their last owner. */
export function dropVariants(write: Write, sources: Sha256[]): Promise<void> {
  return dropLinks(write, isAnyOf(variants.source, sources));
}

/** Sees to it that these blobs neither have variants nor are any. */
export function dropEveryLink(write: Write, hashes: Sha256[]): Promise<void> {
  const columns = [variants.source, variants.parent, variants.result];
  return dropLinks(write, or(...columns.map((column) => isAnyOf(column, hashes))) as SQL);
}

async function dropLinks(write: Write, which: SQL): Promise<void> {
  const dropped = await write.tx.delete(variants).where(which).returning();
  write.changed(dropped.map(({ parent }) => parent));
  await markForCollector(
    write,
    dropped.map(({ result }) => result),
  );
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

/** A blob has one of each at most, and its tags name them, so they are never crowded out. */
export function isPreview(recipe: string): boolean {
  return recipe === "thumb" || recipe === "poster";
}

function sizeOf(sha256: SQL): SQL {
  return sql`(select size from sepal.blobs where sha256 = ${sha256})`;
}
