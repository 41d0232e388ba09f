import { and, eq, not, type SQL, sql } from "drizzle-orm";
import type { Sha256 } from "../base/ids.ts";
import { MiB } from "../base/units.ts";
import type { Write } from "../db/catalogue.ts";
import type { Queries } from "../db/connection.ts";
import { isAnyOf } from "../db/fragments.ts";
import { blobs, variants } from "../db/schema.ts";
import { markForCollector } from "./release.ts";

const MAX_VARIANTS = 64;
/** Nobody's quota pays for variants, so those of one blob take this many times its size at most, or `least` bytes. */
const BUDGET = { factor: 4, least: 4 * MiB };

export interface VariantOf {
  source: Sha256;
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

/** An owned blob and all its variants. */
export interface Family {
  source: Sha256;
  variants: Variant[];
  /** The bytes that one more may have. */
  room: number;
}

/** Ties a result to its source. It declines when the source has no owner, has no room for it, or has that recipe already. */
export async function addVariant(
  { tx, changed }: Write,
  { source, recipe }: VariantOf,
  result: Sha256,
): Promise<boolean> {
  const [row] = await tx.execute<{ result: Sha256 }>(sql`
    insert into sepal.variants (source, recipe, result)
    select ${source}, ${recipe}, ${result}
    where exists (select from sepal.ownerships where sha256 = ${source})
      and (
        select ${isPreview(recipe)} or (count(*) < ${MAX_VARIANTS} and coalesce(sum(${sizeOf(sql`v.result`)}), 0) + ${sizeOf(sql`${result}`)}
          <= greatest(${BUDGET.least}, ${BUDGET.factor} * ${sizeOf(sql`${source}`)}))
        from sepal.variants v where source = ${source} and recipe <> ${recipe})
    on conflict (source, recipe) do update set result = variants.result
    returning result`);
  changed([source]);
  return row?.result === result;
}

/** Cuts the variants loose from sources that have lost their last owner. */
export async function dropVariants(write: Write, sources: Sha256[]): Promise<void> {
  const dropped = await write.tx.delete(variants).where(isAnyOf(variants.source, sources)).returning();
  await markForCollector(
    write,
    dropped.map(({ result }) => result),
  );
}

/**
 * The family that a live blob's variants join: its own, or its source's when it is only a variant itself.
 * So variants of variants count towards one limit, and all go with the owned blob.
 */
export async function findFamily(db: Queries, sha256: Sha256): Promise<Family | undefined> {
  const [head] = await db.execute<{ source: Sha256; size: number }>(sql`
    select source, ${sizeOf(sql`s.source`)}::float8 as size from (select ${sha256}::text as source union select source from sepal.variants where result = ${sha256}) as s
    where exists (select from sepal.ownerships o where o.sha256 = s.source)
    order by source <> ${sha256}, source limit 1`);
  if (!head) return undefined;
  const members = await db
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
    .where(and(eq(variants.source, head.source), not(blobs.isDamaged)));
  const left =
    Math.max(BUDGET.least, BUDGET.factor * head.size) - members.reduce((sum, { size }) => sum + size, 0);
  return {
    source: head.source,
    variants: members as Variant[],
    room: members.length < MAX_VARIANTS ? left : 0,
  };
}

/** A blob has one of each at most, and its tags name them, so they are never crowded out. */
function isPreview(recipe: string): boolean {
  return recipe === "thumb" || recipe === "poster";
}

function sizeOf(sha256: SQL): SQL {
  return sql`(select size from sepal.blobs where sha256 = ${sha256})`;
}
