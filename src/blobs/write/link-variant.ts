import { type SQL, sql } from "drizzle-orm";
import type { Sha256 } from "../../base/ids.ts";
import type { Write } from "../../db/write.ts";
import { hasOwner } from "../blob.ts";
import { isPreview, roomLeft, sizeOf } from "../variant-limits.ts";

export interface VariantOf {
  /** The owned blob that it lives and goes with. */
  source: Sha256;
  /** What it was made from: the source, or another of its variants. */
  parent: Sha256;
  recipe: string;
  isOrdinary: boolean;
}

/** Ties a result to its source. It declines when the source has no owner, has no room for it, or has that recipe already. Both must be locked. */
export async function addVariant(
  write: Write,
  { source, parent, recipe, isOrdinary }: VariantOf,
  result: Sha256,
): Promise<boolean> {
  const room = roomLeft(sql`${source}`, isOrdinary, sql`v.recipe <> ${recipe}`);
  const [row] = await write.tx.execute<{ result: Sha256 }>(sql`
    insert into sepal.variants (source, parent, recipe, result, is_ordinary)
    select ${source}, ${parent}, ${recipe}, ${result}, ${isOrdinary}
    where ${hasOwner(sql`${source}`)} and (${isPreview(recipe)} or ${sizeOf(sql`${result}`)} <= ${room})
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
