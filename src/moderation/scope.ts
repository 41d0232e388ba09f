import { and, eq, type SQL } from "drizzle-orm";
import { hashesOf, type Sha256 } from "../base/ids.ts";
import { type Blob, isServed } from "../blobs/blob.ts";
import type { Queries } from "../db/connection.ts";
import { isAnyOf } from "../db/fragments.ts";
import { blobs, hiddenBlobs } from "../db/schema.ts";
import { divideNamed, type Playlists } from "./playlists.ts";
import { findRelatives, type Relatives } from "./relatives.ts";

/** How far a takedown or a hiding reaches. */
export interface Scope {
  /** The picture in all its forms, a playlist's own files, and what was hidden with it. */
  hashes: Sha256[];
  relatives: Relatives;
  /** Blobs that are tied to those, and stay since they are not theirs alone. */
  tied: Sha256[];
}

/** What a blob's URLs are made from. */
export type Addressed = Pick<Blob, "sha256" | "type" | "labels">;

/** The playlists are read beforehand, since no transaction waits for the store. */
export async function findScope(tx: Queries, named: Sha256, playlists: Playlists): Promise<Scope> {
  const relatives = await findRelatives(tx, named);
  const { own, others } = await divideNamed(tx, named, playlists);
  const hidden = await tx
    .select({ sha256: hiddenBlobs.sha256 })
    .from(hiddenBlobs)
    .where(eq(hiddenBlobs.named, named));
  const hashes = [...new Set([...relatives.hashes, ...own, ...hashesOf(hidden)])];
  return { hashes, relatives, tied: [...relatives.independent, ...others] };
}

export function findAddressed(tx: Queries, hashes: Sha256[], condition?: SQL): Promise<Addressed[]> {
  return tx
    .select({ sha256: blobs.sha256, type: blobs.type, labels: blobs.labels })
    .from(blobs)
    .where(and(isAnyOf(blobs.sha256, hashes), condition));
}

/** Those of the tied blobs that are still served. */
export function findSpared(tx: Queries, { tied }: Scope): Promise<Addressed[]> {
  return findAddressed(tx, tied, isServed);
}
