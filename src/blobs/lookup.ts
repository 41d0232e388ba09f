import { and, sql } from "drizzle-orm";
import type { Sha256 } from "../base/ids.ts";
import type { Queries } from "../db/connection.ts";
import { blobs } from "../db/schema.ts";
import { type Blob, isLive } from "./blob.ts";

/** What serving a live blob takes. */
export type LiveBlob = Pick<Blob, "sha256" | "size" | "type">;

/** Gives a function that finds the live blobs among some hashes. */
export function prepareLookup(db: Queries): (hashes: Sha256[]) => Promise<LiveBlob[]> {
  const query = db
    .select({ sha256: blobs.sha256, size: blobs.size, type: blobs.type })
    .from(blobs)
    .where(and(sql`${blobs.sha256} = any(${sql.placeholder("hashes")}::text[])`, isLive))
    .prepare("live_blobs");
  return (hashes) => query.execute({ hashes });
}
