import { or, type SQL } from "drizzle-orm";
import type { Sha256 } from "../../base/ids.ts";
import { isAnyOf } from "../../db/fragments.ts";
import { variants } from "../../db/schema.ts";
import type { Write } from "../../db/write.ts";
import { markForCollector } from "./release.ts";

/** Cuts the links of sources that have lost their last owner, and of results that are about to go. Both ends must be locked. */
export function dropVariants(write: Write, sources: Sha256[], results: Sha256[]): Promise<void> {
  return dropLinks(write, or(isAnyOf(variants.source, sources), isAnyOf(variants.result, results)) as SQL);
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
