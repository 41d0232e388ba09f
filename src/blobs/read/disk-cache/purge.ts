import { and } from "drizzle-orm";
import { hashesOf, type Sha256 } from "../../../base/ids.ts";
import type { ChangeFeed } from "../../../db/change-feed.ts";
import type { Queries } from "../../../db/connection.ts";
import { isAnyOf } from "../../../db/fragments.ts";
import { blobs } from "../../../db/schema.ts";
import { isServed } from "../../blob.ts";
import type { CacheFolder } from "./folder.ts";

const HASHES_PER_QUERY = 1000;
/** Past this many, checking every copy is no more work. */
const MAX_SUSPECTS = 50_000;
/** Behind a transaction pooler, no change is ever heard of. */
const CHECK_ALL_EVERY_MS = 600_000;

/** Takes the copies of blobs that are no longer served off the disk. They are not read meanwhile: the catalogue decides that. */
export class Purge {
  readonly #folder: CacheFolder;
  readonly #db: Queries;
  readonly #suspects = new Set<Sha256>();
  #checkAllAt = 0;

  constructor(folder: CacheFolder, db: Queries, feed: ChangeFeed) {
    this.#folder = folder;
    this.#db = db;
    feed.on("changed", (sha256) => this.suspect(sha256));
    feed.on("missed", () => this.#suspectAll());
  }

  suspect(sha256: Sha256): void {
    if (this.#suspects.size < MAX_SUSPECTS) this.#suspects.add(sha256);
    else this.#suspectAll();
  }

  async round(stopping: AbortSignal): Promise<void> {
    try {
      const hashes = await this.#due();
      while (hashes.length > 0 && !stopping.aborted) await this.#check(hashes.splice(0, HASHES_PER_QUERY));
    } catch (error) {
      this.#suspectAll();
      throw error;
    }
  }

  #suspectAll(): void {
    this.#checkAllAt = 0;
  }

  async #due(): Promise<Sha256[]> {
    const suspects = [...this.#suspects];
    this.#suspects.clear();
    if (performance.now() >= this.#checkAllAt) {
      this.#checkAllAt = performance.now() + CHECK_ALL_EVERY_MS;
      await this.#folder.tidy();
      return this.#folder.hashes();
    }
    const cached: Sha256[] = [];
    for (const sha256 of suspects)
      if ((await this.#folder.progressOf(sha256)) || (await this.#folder.has(sha256))) cached.push(sha256);
    return cached;
  }

  /** The copy of a blob that is damaged in the store stays. It may be the last good one. */
  async #check(hashes: Sha256[]): Promise<void> {
    const rows = await this.#db
      .select({ sha256: blobs.sha256 })
      .from(blobs)
      .where(and(isAnyOf(blobs.sha256, hashes), isServed));
    const served = new Set(hashesOf(rows));
    for (const sha256 of hashes.filter((each) => !served.has(each))) {
      await this.#folder.removeDraft(sha256);
      await this.#folder.remove(sha256);
    }
  }
}
