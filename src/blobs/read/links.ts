import { sql } from "drizzle-orm";
import type { Pubkey, Sha256 } from "../../base/ids.ts";
import type { Queries } from "../../db/connection.ts";
import { leadingResult } from "../../media/recipes.ts";
import { isLive } from "../blob.ts";

type Candidate = { sha256: Sha256; recipe: string | null; isTheirs: boolean };

/**
 * What the hash of a file that was sent leads to: whichever has been here longest of the file itself and the results
 * of optimising it. So nobody's later upload turns the link. With a pubkey, that person's own copy comes first.
 */
export async function followLink(db: Queries, original: Sha256, pubkey?: Pubkey): Promise<Sha256> {
  const all = await db.execute<Candidate>(sql`
    select sha256, recipe, coalesce((
      select recipe is null or o.original = ${original} from sepal.ownerships o
      where o.sha256 = blobs.sha256 and o.pubkey = ${pubkey ?? null}), false) as "isTheirs"
    from (
      select result, recipe, made_at from sepal.optimisations where original = ${original}
      union all select ${original}, null, null) as made
    join sepal.blobs on sha256 = result where ${isLive}
    order by greatest(made_at, live_since), made_at nulls last`);
  const theirs = all.filter(({ isTheirs }) => isTheirs);
  if (theirs.length === 0 && all[0]?.recipe === null) return original;
  const results = (theirs.length > 0 ? theirs : all).flatMap(({ sha256, recipe }) =>
    recipe === null ? [] : { sha256, recipe },
  );
  return leadingResult(results)?.sha256 ?? original;
}
