import type { SQL } from "drizzle-orm";
import { or } from "drizzle-orm";
import type { Sha256 } from "../../base/ids.ts";
import type { Write } from "../../db/catalogue.ts";
import { isAnyOf } from "../../db/fragments.ts";
import { variants } from "../../db/schema.ts";
import { markForCollector } from "./release.ts";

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
