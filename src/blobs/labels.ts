import { type SQL, sql } from "drizzle-orm";
import type { Pubkey, Sha256 } from "../base/ids.ts";
import { essence, OCTET_STREAM } from "../base/media-type.ts";
import type { Queries } from "../db/connection.ts";
import { array } from "../db/fragments.ts";
import { RECIPES } from "../media/recipes.ts";
import type { Blob } from "./blob.ts";

// Each owner has a type of their own, and a blob is served with the first of the most specific among them.

/** From the less vague to the most. */
const VAGUE = ["text/plain", OCTET_STREAM];

/** How little a type in a query says, where 0 is as much as any. */
export function vagueness(type: SQL): SQL {
  return sql`coalesce(array_position(${array(VAGUE, "text")}, split_part(${type}, ';', 1)), 0)`;
}

/** The type that someone's own upload of a blob had, if they own it. */
export async function findOwnType(db: Queries, sha256: Sha256, pubkey: Pubkey): Promise<string | undefined> {
  const [row] = await db.execute<{ type: string }>(
    sql`select type from sepal.ownerships where sha256 = ${sha256} and pubkey = ${pubkey}`,
  );
  return row?.type;
}

/** The type that a live blob is served with after another upload. `isMade` says that the server made these bytes. */
export function servedType(known: Blob, offered: Blob, isMade: boolean): string {
  const isMoreSpecific = VAGUE.indexOf(essence(offered.type)) < VAGUE.indexOf(essence(known.type));
  const hasPictureAfterAll =
    (offered.width ?? known.width) !== null && known.type === offered.type.replace("video/", "audio/");
  return isMade || isMoreSpecific || hasPictureAfterAll ? offered.type : known.type;
}

/** Takes the labels of owners who have left off these blobs. The type of what the server made is nobody's label. */
export async function withdrawLabels(tx: Queries, hashes: Sha256[]): Promise<void> {
  if (hashes.length === 0) return;
  const owners = sql`sepal.ownerships o where o.sha256 = b.sha256`;
  await tx.execute(sql`
    update sepal.blobs b
    set type = (select o.type from ${owners} order by ${vagueness(sql`o.type`)}, o.uploaded_at limit 1)
    where b.sha256 = any(${array(hashes, "text")})
      and (select true from ${owners} limit 1)
      and (select true from ${owners} and o.type = b.type limit 1) is null
      and (select true from sepal.optimisations where result = b.sha256 and recipe <> ${RECIPES.elsewhere} limit 1) is null`);
}
