import { eq, sql } from "drizzle-orm";
import type { Sha256 } from "../../base/ids.ts";
import { type Blob, blobColumns, type Previews, previewColumns } from "../../blobs/blob.ts";
import type { Catalogue } from "../../db/catalogue.ts";
import type { Queries } from "../../db/connection.ts";
import { blobs, hashBans, pictures } from "../../db/schema.ts";
import { fileFinding, likeTakedown } from "../findings.ts";
import { similarTo, splitHashes } from "./stored.ts";

const BANS_PER_ROUND = 20;
const SHOWN_PER_BLOB = 8;

/**
 * Reports the stored pictures that look like those of recent takedowns, and gives their hashes. A takedown does this for
 * its own once it has committed, and the background for any that a crash has left.
 */
export async function reportSimilar(catalogue: Catalogue, ofTakedown?: Sha256): Promise<Sha256[]> {
  const { db } = catalogue;
  const bans = await db
    .select({
      sha256: hashBans.sha256,
      takedown: hashBans.takedown,
      hex: sql<string>`encode(picture, 'hex')`,
    })
    .from(hashBans)
    .where(sql`${hashBans.needsSearch} and ${ofTakedown ? eq(hashBans.takedown, ofTakedown) : sql`true`}`)
    .limit(BANS_PER_ROUND);
  const reported: Sha256[] = [];
  for (const { sha256, takedown, hex } of bans) {
    // One at a time, to keep each query short. The ban may have been lifted meanwhile.
    for (const hash of splitHashes(hex)) {
      const found = sql`${similarTo([hash], "thorough")} and exists (select from sepal.hash_bans where sha256 = ${sha256})`;
      for (const row of await catalogue.run(fileFinding(likeTakedown(takedown), found)))
        reported.push(row.sha256);
    }
    await db.update(hashBans).set({ needsSearch: false }).where(eq(hashBans.sha256, sha256));
  }
  return reported;
}

/** The few stored pictures that look most like one. */
export async function listSimilar(
  db: Queries,
  sha256: Sha256,
): Promise<{ blob: Blob; previews: Previews }[]> {
  const [picture] = await db
    .select({ hex: sql<string | null>`encode(hashes, 'hex')` })
    .from(pictures)
    .where(eq(pictures.sha256, sha256));
  if (!picture?.hex) return [];
  const nearest = sql`${similarTo(splitHashes(picture.hex), "quick")} and sha256 <> ${sha256} order by distance, sha256 limit ${SHOWN_PER_BLOB}`;
  return db
    .select({ blob: blobColumns, previews: previewColumns })
    .from(blobs)
    .innerJoin(sql`(${nearest}) as nearest (hash, distance)`, sql`nearest.hash = ${blobs.sha256}`)
    .orderBy(sql`nearest.distance, nearest.hash`);
}
