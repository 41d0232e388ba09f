import { and, eq, gt, isNotNull, type SQL, sql } from "drizzle-orm";
import { SetupError } from "../../base/errors.ts";
import type { Sha256 } from "../../base/ids.ts";
import type { ProgressListener } from "../../base/progress.ts";
import { hasOwner } from "../../blobs/blob.ts";
import type { Catalogue } from "../../db/catalogue.ts";
import type { Queries } from "../../db/connection.ts";
import { array } from "../../db/fragments.ts";
import { auditLog, blocklistEntries, pictures } from "../../db/schema.ts";
import { fileFinding, onBlocklist, withdrawFindings, withdrawListing } from "../findings.ts";
import { bumpVersion } from "../pictures/bans.ts";
import { PDQ_SIZE, PdqIndex } from "../pictures/pdq-index.ts";
import { splitHashes } from "../pictures/stored.ts";
import type { HashKind } from "./parse.ts";

/** Every process keeps these in memory. */
const MAX_PDQ_ENTRIES = 5_000_000;
const ROWS_AT_ONCE = 20_000;
const PICTURES_AT_ONCE = 200;

/** The hashes of each kind in a list. */
export type Blocklist = Record<HashKind, string[]>;

export interface ListSummary extends Record<HashKind, number> {
  name: string;
}

interface Change {
  catalogue: Catalogue;
  /** Who, for the audit log. */
  actor: string;
}

export function listBlocklists(db: Queries): Promise<ListSummary[]> {
  const countOf = (kind: HashKind): SQL<number> =>
    sql`count(*) filter (where kind = ${kind})`.mapWith(Number);
  return db
    .select({ name: blocklistEntries.list, sha256: countOf("sha256"), pdq: countOf("pdq") })
    .from(blocklistEntries)
    .groupBy(blocklistEntries.list)
    .orderBy(blocklistEntries.list);
}

/** Adds to the list of that name, all or nothing, and gives how many hashes were new to it. Uploads go on meanwhile. */
export function addToBlocklist(
  change: Change,
  name: string,
  list: Blocklist,
  listener: ProgressListener,
): Promise<number> {
  return changeLists(change, "addblocklist", name, async (tx) => {
    const added = { sha256: 0, pdq: 0 };
    for (const kind of ["sha256", "pdq"] as const) {
      // In the order of their index, which is several times as quick.
      const hashes = list[kind].toSorted();
      for (let at = 0; at < hashes.length; at += ROWS_AT_ONCE) {
        listener.onProgress(`Adding: ${at} of ${hashes.length}`);
        const [row] = await tx.execute<{ count: number }>(sql`
          with added as (
            insert into sepal.blocklist_entries (kind, hash, list)
            select ${kind}, hash, ${name} from string_to_table(${hashes.slice(at, at + ROWS_AT_ONCE).join()}, ',') as hash
            on conflict do nothing returning true)
          select count(*)::int from added`);
        added[kind] += row?.count ?? 0;
      }
    }
    if (
      added.pdq > 0 &&
      (await tx.$count(blocklistEntries, eq(blocklistEntries.kind, "pdq"))) > MAX_PDQ_ENTRIES
    )
      throw new SetupError(
        `That would pass the limit of ${MAX_PDQ_ENTRIES} PDQ hashes in all lists. Remove one first.`,
      );
    await tx.execute(sql`analyze sepal.blocklist_entries`);
    return added;
  });
}

/** Removes a whole list with its open reports, or one hash from every list. It gives the number of entries. */
export function removeFromBlocklists(
  change: Change,
  which: { name: string } | { hash: Sha256 },
): Promise<number> {
  return changeLists(change, "removeblocklist", "name" in which ? which.name : which.hash, async (tx) => {
    const isMeant =
      "name" in which ? sql`list = ${which.name}` : sql`kind in ('sha256', 'pdq') and hash = ${which.hash}`;
    const [removed = { sha256: 0, pdq: 0 }] = await tx.execute<Record<HashKind, number>>(sql`
      with removed as (delete from sepal.blocklist_entries where ${isMeant} returning kind)
      select count(*) filter (where kind = 'sha256')::int as sha256, count(*) filter (where kind = 'pdq')::int as pdq from removed`);
    if ("name" in which) await withdrawFindings(tx, [onBlocklist(which.name)]);
    else await withdrawListing(tx, which.hash);
    return removed;
  });
}

async function changeLists(
  { catalogue, actor }: Change,
  action: string,
  target: string,
  work: (tx: Queries) => Promise<Record<HashKind, number>>,
): Promise<number> {
  const count = await catalogue.db.transaction(async (tx) => {
    const { sha256, pdq } = await work(tx);
    if (sha256 + pdq > 0)
      await tx.insert(auditLog).values({ actor, action, target, reason: `hashes: ${sha256 + pdq}` });
    if (pdq > 0) await bumpVersion(tx, "blocklists");
    return sha256 + pdq;
  });
  // Every commit that began without knowing of the change has ended once this has.
  await catalogue.writeAlone(async () => {});
  return count;
}

/** Reports what is stored already and is on a list, itself or by its original, and gives the number of new reports. */
export async function reportListed(
  catalogue: Catalogue,
  name: string,
  list: Blocklist,
  listener: ProgressListener,
): Promise<number> {
  const report = async (hashes: SQL): Promise<number> => {
    const owned = sql`select sha256 from (${hashes}) as listed (sha256) where ${hasOwner(sql`listed.sha256`)}`;
    return (await catalogue.run(fileFinding(onBlocklist(name), owned))).length;
  };
  const entries = sql`select hash from sepal.blocklist_entries where kind = 'sha256' and list = ${name}`;
  let count =
    list.sha256.length > 0
      ? await report(
          sql`${entries} union select result from sepal.optimisations where original in (${entries})`,
        )
      : 0;
  if (list.pdq.length === 0) return count;

  const index = await PdqIndex.of(pack(list.pdq));
  for (let after: Sha256 | undefined = "" as Sha256, done = 0; after !== undefined; ) {
    listener.onProgress(`Comparing stored pictures: ${done}`);
    const page: { sha256: Sha256; hex: string }[] = await catalogue.db
      .select({ sha256: pictures.sha256, hex: sql<string>`encode(hashes, 'hex')` })
      .from(pictures)
      .where(and(gt(pictures.sha256, after), isNotNull(pictures.hashes)))
      .orderBy(pictures.sha256)
      .limit(PICTURES_AT_ONCE);
    const matches = page.flatMap(({ sha256, hex }) =>
      index.find(splitHashes(hex)).length > 0 ? sha256 : [],
    );
    if (matches.length > 0) count += await report(sql`select unnest(${array(matches, "text")})`);
    done += page.length;
    after = page.at(-1)?.sha256;
  }
  return count;
}

function pack(hashes: string[]): ArrayBuffer {
  const all = Buffer.from(new ArrayBuffer(hashes.length * PDQ_SIZE));
  for (const [index, hash] of hashes.entries()) all.write(hash, index * PDQ_SIZE, "hex");
  return all.buffer;
}
