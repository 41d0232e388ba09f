import { sql } from "drizzle-orm";
import { LRUCache } from "lru-cache";
import { hashesOf, type Pubkey, type Sha256 } from "../../base/ids.ts";
import type { ChangeFeed } from "../../db/change-feed.ts";
import { isOutage } from "../../db/connection.ts";
import { textArray } from "../../db/fragments.ts";
import { type StatementRunner, template } from "../../db/statement.ts";
import { leadingResult } from "../../media/recipes.ts";
import { isHiddenHash, isServed } from "../blob.ts";

/** Of hashes, in links and in changes. */
const MAX_REMEMBERED = { inLinks: 50_000, changes: 10_000 };
/** Two first uploads of a file that commit at the same moment do not see each other, and so announce nothing. */
const MAX_AGE_MS = 60_000;

type Candidate = { sha256: Sha256; recipe: string | null; isTheirs: boolean; isServed: boolean };

interface Link {
  target: Sha256;
  /** It stands until one of these changes. */
  dependsOn: Sha256[];
  askedAt: number;
}

/**
 * What the hash of a file that was sent leads to: whichever has been here longest of the file itself and the results
 * of optimising it. So nobody's later upload turns the link. Answers are remembered on the same terms as blobs.
 */
export class Links {
  readonly #catalogue: StatementRunner;
  readonly #feed: ChangeFeed;
  readonly #known = new LRUCache<string, Link>({
    maxSize: MAX_REMEMBERED.inLinks,
    sizeCalculation: ({ dependsOn }) => dependsOn.length,
  });
  readonly #changedAt = new LRUCache<Sha256, number>({
    max: MAX_REMEMBERED.changes,
    dispose: (at, _, reason) => {
      if (reason === "evict") this.#forgottenUntil = at;
    },
  });
  #forgottenUntil = 0;
  #missedAt = 0;

  constructor(catalogue: StatementRunner, feed: ChangeFeed) {
    this.#catalogue = catalogue;
    this.#feed = feed;
    feed.on("changed", (sha256) => this.#changedAt.set(sha256, performance.now()));
    feed.on("missed", () => {
      this.#missedAt = performance.now();
    });
  }

  /** With a pubkey, that person's own copy comes first. A hash that leads nowhere gives itself. */
  async follow(original: Sha256, pubkey?: Pubkey): Promise<Sha256> {
    const key = `${original}${pubkey ?? ""}`;
    const known = this.#recall(key);
    if (known && (this.#isCurrent(known) || this.#feed.databaseIsDown)) return known.target;
    const askedAt = performance.now();
    try {
      const all = await this.#catalogue.run(findCandidates({ original, pubkey: pubkey ?? null }));
      const served = all.filter((candidate) => candidate.isServed);
      const target = choose(served) ?? original;
      const dependsOn = [original, ...hashesOf(all)];
      if (served.length > 0) this.#known.set(key, { target, dependsOn, askedAt });
      else this.#known.delete(key);
      return target;
    } catch (error) {
      if (known && isOutage(error)) return known.target;
      throw error;
    }
  }

  /** Gives no link that may be known to have changed. */
  #recall(key: string): Link | undefined {
    const link = this.#known.get(key);
    const changes = link?.dependsOn.map((sha256) => this.#changedAt.peek(sha256) ?? 0) ?? [];
    return link && link.askedAt > Math.max(this.#forgottenUntil, ...changes) ? link : undefined;
  }

  #isCurrent({ askedAt }: Link): boolean {
    return this.#feed.isCurrent && askedAt > Math.max(this.#missedAt, performance.now() - MAX_AGE_MS);
  }
}

const [original, pubkey] = [sql`${sql.placeholder("original")}::text`, sql.placeholder("pubkey")];

const findCandidates = template<{ original: Sha256; pubkey: Pubkey | null }, Candidate>(sql`
  select sha256, recipe, coalesce((
    select recipe is null or o.original = ${original} from sepal.ownerships o
    where o.sha256 = blobs.sha256 and o.pubkey = ${pubkey}), false) as "isTheirs",
    ${isServed} and not ${isHiddenHash(original)} as "isServed"
  from (
    select result, recipe, made_at from sepal.optimisations where original = ${original}
    union all select ${original}, null, null) as made
  join sepal.blobs on sha256 = result
  order by greatest(made_at, live_since), made_at nulls last`);

/** Gives nothing where the file itself leads. */
function choose(all: Candidate[]): Sha256 | undefined {
  const theirs = all.filter(({ isTheirs }) => isTheirs);
  if (theirs.length === 0 && all[0]?.recipe === null) return undefined;
  const results = (theirs.length > 0 ? theirs : all).flatMap(({ sha256, recipe }) =>
    recipe === null ? [] : { sha256, recipe },
  );
  return leadingResult(results)?.sha256;
}

const linkedAmong = template<{ originals: Sha256[]; results: Sha256[] }, { original: Sha256 }>(sql`
  select original from unnest(${textArray("originals")}, ${textArray("results")}) as made (original, result)
  where (select true from sepal.optimisations o where o.original = made.original and o.result <> made.result limit 1)
    or (select true from sepal.blobs where sha256 = made.original)`);

/** The originals of new results that lead to something else already. Their links may be about to turn. */
export async function findLinked(
  runner: StatementRunner,
  made: { original: Sha256; result: Sha256 }[],
): Promise<Sha256[]> {
  if (made.length === 0) return [];
  const rows = await runner.run(
    linkedAmong({ originals: made.map((each) => each.original), results: made.map((each) => each.result) }),
  );
  return rows.map((row) => row.original);
}
