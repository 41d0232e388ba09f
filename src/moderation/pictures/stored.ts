import { type SQL, sql } from "drizzle-orm";
import type { Pdq, Sha256 } from "../../base/ids.ts";
import { hasOwner } from "../../blobs/blob.ts";
import { type Statement, template } from "../../db/statement.ts";
import { framesOf, MAX_FRAMES, WAYS } from "../../media/looks.ts";
import { MAX_DISTANCE, PDQ_SIZE, PIECES, withNeighbours } from "./pdq-index.ts";

// The hashes of the pictures that are stored, and the search among them.

/** What a column of hashes gives in hex. */
export function splitHashes(hex: string | null): Pdq[] {
  return (hex?.match(/.{64}/g) ?? []) as Pdq[];
}

/** Each piece of a hash as one number: its place, then its value. */
function keysOf(hash: Pdq): number[] {
  return Array.from(
    { length: PIECES },
    (_, piece) => (piece << 16) | Number.parseInt(hash.slice(4 * piece, 4 * piece + 4), 16),
  );
}

const value = sql.placeholder;

const upsert = template<{ sha256: Sha256; hashes: string; keys: number[] }>(sql`
  insert into sepal.pictures (sha256, hashes, keys) values (${value("sha256")}, decode(${value("hashes")}, 'hex'), ${value("keys")}::int[])
  on conflict (sha256) do update set hashes = excluded.hashes, keys = excluded.keys, hash_after = null
    where pictures.hashes is null`);
const remove = template<{ sha256: Sha256 }>(
  sql`delete from sepal.pictures where sha256 = ${value("sha256")} and hashes is null`,
);
const defer = template<{ sha256: Sha256; due: "now" | "epoch"; delay: number }>(sql`
  insert into sepal.pictures (sha256, hash_after)
  values (${value("sha256")}, ${value("due")}::text::timestamptz + ${value("delay")} * interval '1 millisecond')
  on conflict do nothing`);

/** A picture that has no hashes keeps no row. With `undefined`, it is left to be hashed in the background, after a delay. */
export function recordHashes(sha256: Sha256, hashes: Pdq[] | undefined, delay = 0): Statement {
  if (!hashes) return defer({ sha256, due: "now", delay });
  const keys = framesOf(hashes).flatMap(([shown]) => (shown ? keysOf(shown) : []));
  return keys.length > 0 ? upsert({ sha256, hashes: hashes.join(""), keys }) : remove({ sha256 });
}

/** The background makes its previews along with its hashes, and does so before any backlog from an upgrade or `recover`. */
export function recordLate(sha256: Sha256): Statement {
  return defer({ sha256, due: "epoch", delay: 0 });
}

/** For a `from` clause: the hash of each frame in a column as it is shown, in hex, under the name `frame`. */
export function shownFrames(column: "hashes" | "picture"): SQL {
  return sql.raw(`(
    select encode(substr(${column}, at, ${PDQ_SIZE}), 'hex') as frame
    from generate_series(1, length(${column}), ${WAYS * PDQ_SIZE}) as at) as frames`);
}

/** Whether a condition holds for more than half of those, of which no more than `counted` count. */
export function mostFrames(column: "hashes" | "picture", condition: SQL, counted = MAX_FRAMES): SQL {
  return sql`(
    select 2 * count(*) filter (where ${condition}) > least(count(*), ${counted}::int) from ${shownFrames(column)})`;
}

/**
 * A query for the owned blobs with a frame that matches one of some hashes, as `sha256`, `distance` and their number of `frames`.
 * A `thorough` one misses none. A `quick` one reads a seventeenth as much, and misses about one in ten of those that only just match.
 */
export function similarTo(hashes: Pdq[], search: "thorough" | "quick"): SQL {
  const keys = hashes.flatMap(keysOf).flatMap((key) => (search === "thorough" ? withNeighbours(key) : key));
  return sql`
    select sha256, distance, frames from (
      select sha256, length(hashes) / ${WAYS * PDQ_SIZE}::int as frames, (
        select min(bit_count(('x' || frame)::bit(256) # ('x' || hash)::bit(256)))
        from ${shownFrames("hashes")}, unnest(${sql.param(hashes)}::text[]) as hash) as distance
      from sepal.pictures where keys && ${sql.param(keys)}::int[] offset 0) as near
    where case when distance <= ${MAX_DISTANCE} then ${hasOwner(sql`near.sha256`)} end`;
}
