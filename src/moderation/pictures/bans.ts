import { sql } from "drizzle-orm";
import type { Pdq, Sha256 } from "../../base/ids.ts";
import type { Catalogue } from "../../db/catalogue.ts";
import type { Queries } from "../../db/connection.ts";
import { array } from "../../db/fragments.ts";
import { type Statement, statement, template } from "../../db/statement.ts";
import { framesThatCount, WAYS } from "../../media/looks.ts";
import { type Finding, likeTakedown, onBlocklist } from "../findings.ts";
import { PdqIndex } from "./pdq-index.ts";
import { mostFrames, shownFrames } from "./stored.ts";

const HASHES_PER_PAGE = 20_000;

/** Each counts up when the pictures that it bans change. A takedown then does not have a long list read again. */
export interface Versions {
  takedowns: number;
  blocklists: number;
}

type Source = keyof Versions;

export const versionColumns = sql`takedowns_version as takedowns, blocklists_version as blocklists`;

const readVersions = statement<Versions>(sql`select ${versionColumns} from sepal.instance`);

/** Gives a row while nothing has changed. */
const areCurrent = template<Versions, object>(sql`
  select from sepal.instance
  where takedowns_version = ${sql.placeholder("takedowns")} and blocklists_version = ${sql.placeholder("blocklists")}`);

export async function bumpVersion(tx: Queries, source: Source): Promise<void> {
  const column = sql.identifier(`${source}_version`);
  await tx.execute(sql`update sepal.instance set ${column} = ${column} + 1`);
}

/** Each source's hashes, with a `key` in whose order an index has them. */
const ENTRIES = {
  takedowns: sql`
    select sha256 as key, (select string_agg(frame, '') from ${shownFrames("picture")}) as hash
    from sepal.hash_bans where picture is not null`,
  blocklists: sql`select hash as key, hash from sepal.blocklist_entries where kind = 'pdq'`,
};

/** The pictures that are banned at one moment. */
export interface BannedPictures {
  isEmpty: boolean;
  stillHolds: Statement<object>;
  /** Which takedown or list bans a picture, if any does. */
  match(hashes: Pdq[]): Promise<Finding | undefined>;
}

/** This process's copy of the banned pictures' hashes. With none banned, it holds nothing. */
export class PictureBans {
  readonly #catalogue: Catalogue;
  readonly #loaded = new Map<Source, { version: number; index: Promise<PdqIndex> }>();

  constructor(catalogue: Catalogue) {
    this.#catalogue = catalogue;
  }

  /** As of some versions that have just been read, or else as of now. */
  async current(known?: Versions): Promise<BannedPictures> {
    const versions = known ?? ((await this.#catalogue.run(readVersions))[0] as Versions);
    const [takedowns, blocklists] = await Promise.all([
      this.#index("takedowns", versions),
      this.#index("blocklists", versions),
    ]);
    return {
      isEmpty: takedowns.size + blocklists.size === 0,
      stillHolds: areCurrent(versions),
      match: async (hashes) =>
        (await this.#takedownOf(takedowns.find(hashes), hashes.length / WAYS)) ??
        this.#listOf(blocklists.find(hashes)[0]),
    };
  }

  #index(source: Source, { [source]: version }: Versions): Promise<PdqIndex> {
    const loaded = this.#loaded.get(source);
    if (loaded && loaded.version >= version) return loaded.index;
    const loading = { version, index: this.#load(source, version) };
    this.#loaded.set(source, loading);
    loading.index.catch(() => this.#loaded.get(source) === loading && this.#loaded.delete(source));
    return loading.index;
  }

  /** A change in the meantime may or may not show. It has a later version, and so has all this read again. */
  async #load(source: Source, version: number): Promise<PdqIndex> {
    const pages: Buffer[] = [];
    for (let after: string | null = version > 0 ? "" : null; after !== null; ) {
      const [page]: { hashes: Buffer | null; last: string | null }[] = await this.#catalogue.db.execute(sql`
        select decode(string_agg(hash, ''), 'hex') as hashes, max(key) as last from (
          select * from (${ENTRIES[source]}) as entries where key > ${after} order by key limit ${HASHES_PER_PAGE}) as page`);
      if (page?.hashes) pages.push(page.hashes);
      after = page?.last ?? null;
    }
    const all = new Uint8Array(pages.reduce((sum, { length }) => sum + length, 0));
    for (let at = 0, page = pages.pop(); page; at += page.length, page = pages.pop()) all.set(page, at);
    return PdqIndex.of(all.buffer);
  }

  /** A ban holds where most of its frames have been found. Videos with no more than an opening in common do not match. */
  async #takedownOf(found: Pdq[], frames: number): Promise<Finding | undefined> {
    if (found.length === 0) return undefined;
    const isFound = sql`frame = any(${array(found, "text")})`;
    const [ban] = await this.#catalogue.db.execute<{ takedown: Sha256 }>(sql`
      select takedown from sepal.hash_bans
      where picture is not null and ${mostFrames("picture", isFound, framesThatCount(frames))} limit 1`);
    return ban && likeTakedown(ban.takedown);
  }

  async #listOf(hash: Pdq | undefined): Promise<Finding | undefined> {
    if (!hash) return undefined;
    const [entry] = await this.#catalogue.db.execute<{ list: string }>(
      sql`select list from sepal.blocklist_entries where kind = 'pdq' and hash = ${hash} limit 1`,
    );
    return entry && onBlocklist(entry.list);
  }
}
