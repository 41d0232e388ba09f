import { type SQL, sql } from "drizzle-orm";
import type { Sha256 } from "../../base/ids.ts";
import type { Write } from "../../db/write.ts";
import { hasOwner } from "../blob.ts";
import { BUDGET, isPreview, MAX_VARIANTS, sizeOf } from "../variant-limits.ts";

export interface VariantOf {
  /** The owned blob that it lives and goes with. */
  source: Sha256;
  /** What it was made from: the source, or another of its variants. */
  parent: Sha256;
  recipe: string;
}

/** Ties a result to its source. It declines when the source has no owner, has no room for it, or has that recipe already. Both must be locked. */
export async function addVariant(
  write: Write,
  { source, parent, recipe }: VariantOf,
  result: Sha256,
): Promise<boolean> {
  const [row] = await write.tx.execute<{ result: Sha256 }>(sql`
    insert into sepal.variants (source, parent, recipe, result)
    select ${source}, ${parent}, ${recipe}, ${result}
    where ${hasOwner(sql`${source}`)}
      and (
        select ${isPreview(recipe)} or (count(*) < ${MAX_VARIANTS} and coalesce(sum(${sizeOf(sql`v.result`)}), 0) + ${sizeOf(sql`${result}`)}
          <= greatest(${BUDGET.least}, ${BUDGET.factor} * ${sizeOf(sql`${source}`)}))
        from sepal.variants v where source = ${source} and recipe <> ${recipe})
    on conflict (source, recipe) do update set result = variants.result
    returning result`);
  // Nothing that is cached of a source depends on its previews.
  if (!isPreview(recipe)) write.changed([source]);
  if (row?.result !== result) return false;
  await write.tx.execute(sql`
    update sepal.blobs set is_shared = true where sha256 = ${result} and not is_shared and (
      select true from sepal.variants v where v.result = ${result} and v.parent <> ${parent}
      and not ${withOriginals(sql`v.source`)} && ${withOriginals(sql`${source}::text`)} limit 1)`);
  return true;
}

/** Two blobs are forms of one picture when these overlap. */
function withOriginals(sha256: SQL): SQL {
  return sql`(${sha256} || array(select original from sepal.optimisations o where o.result = ${sha256}))`;
}
