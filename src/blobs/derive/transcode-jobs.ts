import { and, inArray, isNull, lt, sql } from "drizzle-orm";
import type { Queries } from "../../db/connection.ts";
import { fromNow } from "../../db/fragments.ts";
import { transcodes } from "../../db/schema.ts";
import type { TranscodeJob, TranscodeRequest } from "../write/result.ts";

const KEPT_FOR_MS = 7 * 86_400_000;
const MAX_WAITING = { key: 20, server: 1000 };
const ROWS_PER_ROUND = 1000;

/** With too many waiting, there is no job. */
export async function queueTranscode(
  db: Queries,
  { pubkey, original, source }: TranscodeRequest,
): Promise<TranscodeJob | undefined> {
  const [queued] = await db.execute<{ id: string }>(sql`
    insert into sepal.transcodes (pubkey, original, source)
    select ${pubkey}, ${original}, ${source} from sepal.transcodes where run_after is not null
    having count(*) < ${MAX_WAITING.server} and count(*) filter (where pubkey = ${pubkey}) < ${MAX_WAITING.key}
    returning id`);
  return queued && { id: queued.id, pubkey, original, source };
}

/** It answers whether more are waiting. */
export async function forgetOldTranscodes(db: Queries): Promise<boolean> {
  const isOld = and(isNull(transcodes.runAfter), lt(transcodes.createdAt, fromNow(-KEPT_FOR_MS)));
  const some = db.select({ id: transcodes.id }).from(transcodes).where(isOld).limit(ROWS_PER_ROUND);
  const gone = await db
    .delete(transcodes)
    .where(inArray(transcodes.id, some))
    .returning({ id: transcodes.id });
  return gone.length === ROWS_PER_ROUND;
}
