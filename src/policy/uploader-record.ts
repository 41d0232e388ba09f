import { sql } from "drizzle-orm";
import type { Address } from "../base/address.ts";
import type { Pubkey, Sha256 } from "../base/ids.ts";
import { type StatementRunner, template } from "../db/statement.ts";
import { spaceOf } from "./bought-space.ts";

export interface UploaderQuery {
  pubkey: Pubkey;
  address?: Address;
  arrivedAt?: number;
  hashes: Sha256[];
}

/** What one of a key's unfinished uploads counts for: its whole size against the quota, and the rest against the server's total. */
export interface UnfinishedUsage {
  sha256: Sha256;
  size: number;
  held: number;
  parts: number;
}

/** What the catalogue has on a person, an address and some hashes. */
export type UploaderRecord = {
  /** When the request arrived, as a Unix time by the database's clock. It may be a little late, and is never early. */
  since: number;
  status: "allowed" | "banned" | null;
  used: number;
  files: number;
  quota: number | null;
  bought: number;
  promised: number;
  followedBy: Pubkey[];
  addressIsBanned: boolean;
  bannedHashes: Sha256[];
  hiddenHashes: Sha256[];
  /** Those that the person owns already, as they are or optimised. */
  ownedHashes: Sha256[];
  optimisedHashes: Sha256[];
  /** All of the person's, whatever the hashes. */
  unfinished: UnfinishedUsage[];
};

const records = template<{ queries: string }, UploaderRecord>(sql`
  select extract(epoch from now())::float8 - q.age as since, a.status, coalesce(a.used, 0)::float8 as used, coalesce(a.files, 0) as files, a.quota::float8 as quota,
    space.bought, space.promised,
    array(select admin from sepal.follows where pubkey = q.pubkey) as "followedBy",
    exists (select from sepal.address_bans where range >>= q.address) as "addressIsBanned",
    array(
      select sha256 from sepal.hash_bans where sha256 = any(q.hashes)
      union all select hash from sepal.blocklist_entries where kind = 'sha256' and hash = any(q.hashes)
    ) as "bannedHashes",
    array(select sha256 from sepal.hidden_blobs where sha256 = any(q.hashes)) as "hiddenHashes",
    array(select sha256 from sepal.ownerships where sha256 = any(q.hashes) and pubkey = q.pubkey) as "ownedHashes",
    array(
      select original from sepal.optimisations where original = any(q.hashes)
      and (select true from sepal.ownerships where sha256 = result and pubkey = q.pubkey)
    ) as "optimisedHashes",
    (select coalesce(json_agg(json_build_object('sha256', sha256, 'size', size, 'held', held, 'parts', parts)), '[]')
      from sepal.unfinished_uploads where pubkey = q.pubkey) as unfinished
  from json_to_recordset(${sql.placeholder("queries")}) as q (place int, pubkey text, address inet, hashes text[], age float8)
  left join lateral (select * from sepal.accounts where pubkey = q.pubkey limit 1) a on true
  cross join lateral (${spaceOf(sql`q.pubkey`)}) space
  order by q.place`);

/** Answers many queries in one round trip, in order. */
export function readUploaderRecords(
  db: StatementRunner,
  queries: UploaderQuery[],
): Promise<UploaderRecord[]> {
  const rows = queries.map(({ pubkey, address, hashes, arrivedAt }, place) => ({
    place,
    pubkey,
    address: address?.toString(),
    hashes,
    age: arrivedAt === undefined ? 0 : (performance.now() - arrivedAt) / 1000,
  }));
  return db.run(records({ queries: JSON.stringify(rows) }));
}

export async function readUploaderRecord(db: StatementRunner, query: UploaderQuery): Promise<UploaderRecord> {
  const [record] = await readUploaderRecords(db, [query]);
  return record as UploaderRecord;
}

/** The bought space that someone has not filled, once they have been `charged` some bytes more. Without any, there is nothing. */
export function unfilledOf({ promised, used, unfinished }: UploaderRecord, charged = 0): number | undefined {
  const held = unfinished.reduce((sum, upload) => sum + upload.held, 0);
  return promised > 0 ? Math.max(0, promised - used - held - charged) : undefined;
}

export function unfinishedOf({ unfinished }: UploaderRecord, sha256?: Sha256): UnfinishedUsage | undefined {
  return unfinished.find((upload) => upload.sha256 === sha256);
}
