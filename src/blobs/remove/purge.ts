import { sql } from "drizzle-orm";
import type { Sha256 } from "../../base/ids.ts";
import { textArray } from "../../db/fragments.ts";
import { template } from "../../db/statement.ts";
import type { Write } from "../../db/write.ts";
import { isPublished } from "../blob.ts";

/** A variant that another source has too is purged all the same, since that source may be going in another transaction. */
export const queuePurges = template<{ hashes: Sha256[]; isUrgent: boolean }>(sql`
  with gone as (
    select hash from unnest(${textArray("hashes")}) as hash where not ${isPublished(sql`hash`)})
  insert into sepal.purges (sha256, is_urgent, queued_at)
  select sha256, ${sql.placeholder("isUrgent")}, clock_timestamp() from (
    select hash from gone
    union select result from sepal.variants where source = any(array(select hash from gone))) as each (sha256)
  order by sha256
  on conflict (sha256) do update set is_urgent = purges.is_urgent or excluded.is_urgent, queued_at = excluded.queued_at`);

/** Has the CDN, if there is one, drop those of some blobs that the write has stopped serving, and their variants. */
export async function purge(write: Write, hashes: Sha256[], { isUrgent = false } = {}): Promise<void> {
  if (write.purges) await write.run(queuePurges({ hashes, isUrgent }));
}
