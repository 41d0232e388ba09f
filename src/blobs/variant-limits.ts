import type { SQL } from "drizzle-orm";
import { sql } from "drizzle-orm";
import { MiB } from "../base/units.ts";

export const MAX_VARIANTS = 64;
/** Nobody's quota pays for variants, so those of one blob take this many times its size at most, or `least` bytes. */
export const BUDGET = { factor: 4, least: 4 * MiB };

/** A blob has one of each at most, and its tags name them, so they are never crowded out. */
export function isPreview(recipe: string): boolean {
  return recipe === "thumb" || recipe === "poster";
}

export function sizeOf(sha256: SQL): SQL {
  return sql`(select size from sepal.blobs where sha256 = ${sha256})`;
}
