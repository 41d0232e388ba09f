import { LRUCache } from "lru-cache";
import { batched } from "../../base/batch.ts";
import type { Sha256 } from "../../base/ids.ts";
import { KiB, MiB } from "../../base/units.ts";
import type { ChangeFeed } from "../../db/change-feed.ts";
import { isOutage } from "../../db/connection.ts";
import { noSuchBlob } from "../blob.ts";
import type { LiveBlob } from "./lookup.ts";

export interface CachedBlob {
  readonly blob: LiveBlob;
  /** The bytes, once a small blob has been read. */
  readonly body?: Buffer;
}

interface Entry extends CachedBlob {
  /** The entry counts only while this is the cache's epoch. */
  readonly epoch: number;
}

/** Which slice of which large blob. */
export type SliceKey = `${Sha256}/${number}`;

/** It has no bytes while it has been asked for only once. */
interface Slice {
  readonly body?: Buffer;
}

/** Roughly what an entry and its headers take in memory. */
const ENTRY_SIZE = KiB;
const LABEL_SIZE = KiB / 4;
const MAX_BODY_SIZE = MiB;
const CHANCE_WHEN_FULL = 1 / 8;

/** Live blobs, small bodies and slices of large ones in memory, within a number of bytes. A miss is never cached. */
export class BlobCache {
  /** The largest blob whose bytes are worth keeping. */
  readonly maxBodySize: number;
  /** How many look-ups were answered from memory, and how many asked the database. */
  readonly counts = { hits: 0, misses: 0 };
  readonly #entries: LRUCache<Sha256 | SliceKey, Entry | Slice>;
  readonly #feed: ChangeFeed;
  readonly #lookUpAll: (hashes: Sha256[]) => Promise<LiveBlob[]>;
  readonly #lookUp = batched((hashes: Sha256[]) => this.#fill(hashes));
  /** Those of the hashes being looked up that have not changed since the look-up began. */
  #undisturbed = new Set<Sha256>();
  #epoch = 0;

  constructor(size: number, feed: ChangeFeed, lookUpAll: (hashes: Sha256[]) => Promise<LiveBlob[]>) {
    this.maxBodySize = Math.min(MAX_BODY_SIZE, size / 8);
    this.#entries = new LRUCache({
      maxSize: Math.max(size, 1),
      sizeCalculation: sizeOf,
    });
    this.#feed = feed;
    this.#lookUpAll = lookUpAll;
    feed.on("changed", (sha256) => {
      this.#entries.delete(sha256);
      this.#undisturbed.delete(sha256);
    });
    feed.on("missed", () => this.#epoch++);
  }

  /** The entry, if it can be trusted without asking the database. The caller counts it as a hit if it uses it. */
  peek(sha256: Sha256): CachedBlob | undefined {
    const entry = this.#entries.get(sha256) as Entry | undefined;
    const isCurrent = entry?.epoch === this.#epoch && this.#feed.isCurrent;
    return isCurrent || this.#feed.databaseIsDown ? entry : undefined;
  }

  /** The blob, if it is live. While the database is down, what was last known of it stands. */
  async find(sha256: Sha256): Promise<CachedBlob | undefined> {
    const trusted = this.peek(sha256);
    this.counts[trusted ? "hits" : "misses"]++;
    try {
      return trusted ?? (await this.#lookUp(sha256));
    } catch (error) {
      const known = this.#entries.get(sha256) as Entry | undefined;
      if (known && isOutage(error)) return known;
      throw error;
    }
  }

  async require(sha256: Sha256): Promise<CachedBlob> {
    const found = await this.find(sha256);
    if (!found) throw noSuchBlob();
    return found;
  }

  /**
   * Whether a large body is worth reading into memory now. A full cache takes only some, by chance. Popular ones soon get
   * in, and a walk through more blobs than fit does not turn every read into garbage.
   */
  admits(size: number): boolean {
    return this.#entries.calculatedSize + size <= this.#entries.maxSize || Math.random() < CHANCE_WHEN_FULL;
  }

  keepBody(sha256: Sha256, body: Buffer): void {
    const entry = this.#entries.peek(sha256);
    if (entry) this.#entries.set(sha256, { ...entry, body });
  }

  /** A slice cannot go stale, since it is known by its blob's hash. Only `find` says whether it may be served. */
  findSlice(key: SliceKey): Slice | undefined {
    return this.#entries.get(key);
  }

  keepSlice(key: SliceKey, slice: Slice): void {
    this.#entries.set(key, slice);
  }

  async #fill(hashes: Sha256[]): Promise<(Entry | undefined)[]> {
    const epoch = this.#epoch;
    this.#undisturbed = new Set(hashes);
    const live = new Map((await this.#lookUpAll(hashes)).map((blob) => [blob.sha256, blob]));
    return hashes.map((sha256) => {
      const blob = live.get(sha256);
      const entry = blob && { blob, epoch, body: this.#entries.peek(sha256)?.body };
      if (entry && this.#undisturbed.has(sha256)) this.#entries.set(sha256, entry);
      else this.#entries.delete(sha256);
      return entry;
    });
  }
}

function sizeOf(entry: Entry | Slice): number {
  const facts =
    "blob" in entry ? LABEL_SIZE * entry.blob.labels.length + (entry.blob.checksums?.length ?? 0) : 0;
  return ENTRY_SIZE + facts + (entry.body?.length ?? 0);
}
