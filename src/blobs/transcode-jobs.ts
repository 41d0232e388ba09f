import { and, inArray, isNull, lt } from "drizzle-orm";
import type { Pubkey, Sha256 } from "../base/ids.ts";
import type { Queries } from "../db/connection.ts";
import { fromNow } from "../db/fragments.ts";
import { transcodes } from "../db/schema.ts";

const KEPT_FOR_MS = 7 * 86_400_000;

/** Gives the job's id, which cannot be guessed and so needs no token. */
export async function queueTranscode(
  db: Queries,
  job: { pubkey: Pubkey; original: Sha256; source: Sha256 },
): Promise<string> {
  const [queued] = await db.insert(transcodes).values(job).returning({ id: transcodes.id });
  return (queued as { id: string }).id;
}

export async function forgetOldTranscodes(db: Queries): Promise<void> {
  const isOld = and(isNull(transcodes.runAfter), lt(transcodes.createdAt, fromNow(-KEPT_FOR_MS)));
  const some = db.select({ id: transcodes.id }).from(transcodes).where(isOld).limit(1000);
  await db.delete(transcodes).where(inArray(transcodes.id, some));
}
