import { eq, sql } from "drizzle-orm";
import type { Pdq, Sha256 } from "../../base/ids.ts";
import { type DescribedBlob, shownColumns } from "../../blobs/blob.ts";
import type { Catalogue } from "../../db/catalogue.ts";
import type { Queries } from "../../db/connection.ts";
import { array, isAnyOf } from "../../db/fragments.ts";
import { blobs, hashBans, pictures } from "../../db/schema.ts";
import { framesOf, framesThatCount } from "../../media/looks.ts";
import { fileFinding, likeTakedown } from "../findings.ts";
import { similarTo, splitHashes } from "./stored.ts";

const BANS_PER_ROUND = 20;
const SHOWN_PER_BLOB = 8;

type Near = { sha256: Sha256; distance: number; frames: number };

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
    const similar = array(await findSimilar(db, splitHashes(hex), "thorough"), "text");
    // The ban may have been lifted meanwhile.
    const found = sql`
      select sha256 from unnest(${similar}) as similar_blob (sha256)
      where exists (select from sepal.hash_bans where sha256 = ${sha256})`;
    for (const row of await catalogue.run(fileFinding(likeTakedown(takedown), found)))
      reported.push(row.sha256);
    await db.update(hashBans).set({ needsSearch: false }).where(eq(hashBans.sha256, sha256));
  }
  return reported;
}

/** The few stored pictures that look most like one. */
export async function listSimilar(db: Queries, sha256: Sha256): Promise<DescribedBlob[]> {
  const [picture] = await db
    .select({ hex: sql<string | null>`encode(hashes, 'hex')` })
    .from(pictures)
    .where(eq(pictures.sha256, sha256));
  if (!picture?.hex) return [];
  const similar = await findSimilar(db, splitHashes(picture.hex), "quick");
  const nearest = similar.filter((other) => other !== sha256).slice(0, SHOWN_PER_BLOB);
  const rows = await db.select(shownColumns).from(blobs).where(isAnyOf(blobs.sha256, nearest));
  return nearest.flatMap((hash) => rows.find(({ blob }) => blob.sha256 === hash) ?? []);
}

/** The owned blobs in which most of a picture's frames are found, the nearest first. */
async function findSimilar(db: Queries, looks: Pdq[], search: "thorough" | "quick"): Promise<Sha256[]> {
  const frames = framesOf(looks);
  const found = new Map<Sha256, Near & { matched: Set<Pdq[]> }>();
  for (const frame of frames.filter((hashes) => hashes.length > 0)) {
    // A thorough search takes one hash at a time, to keep each query short.
    for (const hashes of search === "thorough" ? frame.map((hash) => [hash]) : [frame]) {
      for (const row of await db.execute<Near>(similarTo(hashes, search))) {
        const { matched = new Set<Pdq[]>(), distance = row.distance } = found.get(row.sha256) ?? {};
        found.set(row.sha256, {
          ...row,
          matched: matched.add(frame),
          distance: Math.min(distance, row.distance),
        });
      }
    }
  }
  return [...found.values()]
    .filter((near) => 2 * near.matched.size > Math.min(frames.length, framesThatCount(near.frames)))
    .sort((one, other) => one.distance - other.distance || one.sha256.localeCompare(other.sha256))
    .map(({ sha256 }) => sha256);
}
