import { and, eq, not, sql } from "drizzle-orm";
import type { Sha256 } from "../base/ids.ts";
import type { Write } from "../db/catalogue.ts";
import type { Queries } from "../db/connection.ts";
import { isAnyOf } from "../db/fragments.ts";
import { blobs, variants } from "../db/schema.ts";
import { markForCollector } from "./release.ts";

export const MAX_VARIANTS = 64;

export interface VariantOf {
  source: Sha256;
  recipe: string;
}

interface Variant {
  recipe: string;
  sha256: Sha256;
  type: string;
  width: number;
  height: number;
}

/** An owned blob and all its variants. */
export interface Family {
  source: Sha256;
  variants: Variant[];
}

/** Ties a result to its source. It declines when the source has no owner, is full, or has that recipe already. */
export async function addVariant(
  { tx, changed }: Write,
  { source, recipe }: VariantOf,
  result: Sha256,
): Promise<boolean> {
  const [row] = await tx.execute<{ result: Sha256 }>(sql`
    insert into sepal.variants (source, recipe, result)
    select ${source}, ${recipe}, ${result}
    where exists (select from sepal.ownerships where sha256 = ${source})
      and (select count(*) from sepal.variants where source = ${source} and recipe <> ${recipe}) < ${MAX_VARIANTS}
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
  const [head] = await db.execute<{ source: Sha256 }>(sql`
    select source from (select ${sha256}::text as source union select source from sepal.variants where result = ${sha256}) as s
    where exists (select from sepal.ownerships o where o.sha256 = s.source)
    order by source <> ${sha256}, source limit 1`);
  if (!head) return undefined;
  const members = await db
    .select({
      recipe: variants.recipe,
      sha256: blobs.sha256,
      type: blobs.type,
      width: blobs.width,
      height: blobs.height,
    })
    .from(variants)
    .innerJoin(blobs, eq(blobs.sha256, variants.result))
    .where(and(eq(variants.source, head.source), not(blobs.isDamaged)));
  return { source: head.source, variants: members as Variant[] };
}
