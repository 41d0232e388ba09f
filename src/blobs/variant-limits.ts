import type { SQL } from "drizzle-orm";
import { sql } from "drizzle-orm";
import { MiB } from "../base/units.ts";

// A blob has this room twice: for its ordinary variants, of which there are never so many, and for all others.

export const MAX_VARIANTS = 64;
/** Nobody's quota pays for variants, so they take this many times their source's size at most, or `least` bytes. */
const BUDGET = { factor: 4, least: 4 * MiB };

/** A blob has one of each at most, and its tags name them, so they are never crowded out. */
export function isPreview(recipe: string): boolean {
  return recipe === "thumb" || recipe === "poster";
}

export function sizeOf(sha256: SQL): SQL {
  return sql`(select size from sepal.blobs where sha256 = ${sha256})`;
}

/** The bytes that one more variant of a source may have. It counts only the variants `v` that meet a condition. */
export function roomLeft(source: SQL, isOrdinary: boolean, isCounted: SQL): SQL<number> {
  return sql`(
    select case when count(*) < ${MAX_VARIANTS}
      then greatest(${BUDGET.least}, ${BUDGET.factor} * ${sizeOf(source)}) - coalesce(sum(${sizeOf(sql`v.result`)}), 0)
      else 0 end
    from sepal.variants v where v.source = ${source} and v.is_ordinary = ${isOrdinary} and ${isCounted})::float8`;
}
