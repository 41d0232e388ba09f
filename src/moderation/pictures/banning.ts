import { sql } from "drizzle-orm";
import type { Sha256 } from "../../base/ids.ts";
import type { Queries } from "../../db/connection.ts";
import { array, fromNow } from "../../db/fragments.ts";
import { BLANK } from "../../media/looks.ts";
import { likeTakedown, withdrawFindings } from "../findings.ts";
import { bumpVersion } from "./bans.ts";
import { mostFrames } from "./stored.ts";

// What a takedown does to the banned pictures. The write must run alone, and have banned the blobs' own hashes.

/** How long the bytes of a picture that is still to be hashed are kept, unserved, after its takedown. */
const KEPT_TO_HASH_MS = 3_600_000;

/**
 * Moves the blobs' hashes to their bans, unless they are mostly of plain frames. Those that have none yet go first in the background.
 * It answers whether there is any of either.
 */
export async function banPictures(tx: Queries, hashes: Sha256[]): Promise<boolean> {
  const isMeant = sql`sha256 = any(${array(hashes, "text")})`;
  const banned = await tx.execute(sql`
    with moved as (delete from sepal.pictures where ${isMeant} and hashes is not null returning sha256, hashes)
    update sepal.hash_bans b set picture = moved.hashes, needs_search = true from moved
    where b.sha256 = moved.sha256 and ${mostFrames("hashes", sql`frame <> ${BLANK}`)} returning true`);
  if (banned.length > 0) await bumpVersion(tx, "takedowns");
  const waiting = await tx.execute(sql`
    with waiting as (update sepal.pictures set hash_after = '-infinity' where ${isMeant} returning sha256)
    update sepal.blobs set collect_after = ${fromNow(KEPT_TO_HASH_MS)}
    where sha256 in (select sha256 from waiting) and state = 'stored' returning true`);
  return banned.length + waiting.length > 0;
}

/** Bans none of the blobs' looks, and lifts that where an earlier takedown of them has. */
export async function sparePictures(tx: Queries, hashes: Sha256[]): Promise<void> {
  const isMeant = sql`sha256 = any(${array(hashes, "text")})`;
  await tx.execute(sql`delete from sepal.pictures where ${isMeant}`);
  const lifted = await tx.execute<{ takedown: Sha256 }>(sql`
    update sepal.hash_bans set picture = null, needs_search = false
    where picture is not null and takedown in (select takedown from sepal.hash_bans where ${isMeant}) returning takedown`);
  await forgetTakedowns(tx, lifted);
}

/** For takedowns whose pictures are banned no longer. */
export async function forgetTakedowns(tx: Queries, lifted: { takedown: Sha256 }[]): Promise<void> {
  if (lifted.length === 0) return;
  await bumpVersion(tx, "takedowns");
  await withdrawFindings(
    tx,
    lifted.map(({ takedown }) => likeTakedown(takedown)),
  );
}
