import { createHash } from "node:crypto";
import { Refusal } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { SingleFlight } from "../../base/single-flight.ts";
import type { Catalogue } from "../../db/catalogue.ts";
import { HEAD_SIZE, type Spool, type SpooledFile } from "../../store/spool.ts";
import { type BlobStore, type ByteRange, type Chunks, copies, MissingBytes } from "../../store/store.ts";
import type { Blob } from "../blob.ts";
import type { BlobCache, CachedBlob } from "./cache.ts";
import { checkAndLog } from "./integrity.ts";

interface Parts {
  cache: BlobCache;
  catalogue: Catalogue;
  log: Log;
  store: BlobStore;
}

type StoredBlob = Pick<Blob, "sha256" | "size">;

/** Gets the bytes of live blobs. Whenever it reads all of a blob, it checks the hash. */
export class Reader {
  readonly #cache: BlobCache;
  readonly #store: BlobStore;
  readonly #parts: Parts;
  readonly #loads = new SingleFlight<Buffer>();
  readonly #checks = new SingleFlight<void>();

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#cache = parts.cache;
    this.#store = parts.store;
  }

  /** A small blob comes as a buffer, and a large one as chunks that the caller must start to read. */
  async read({ blob, body }: CachedBlob, range?: ByteRange): Promise<Buffer | Chunks> {
    if (blob.size > this.#cache.maxBodySize) return this.open(blob, range);
    const bytes = body ?? (await this.#loads.run(blob.sha256, () => this.#load(blob)));
    return range ? bytes.subarray(range.start, range.end + 1) : bytes;
  }

  async open(blob: StoredBlob, range?: ByteRange): Promise<Chunks> {
    const chunks = await this.#store.open(blob.sha256, range).catch((error: unknown) => {
      throw error instanceof MissingBytes ? this.#damaged(blob) : error;
    });
    return this.#checked(blob, chunks, range ? range.end + 1 - range.start : blob.size);
  }

  /** A local copy, for tools that need a file. */
  async spool(blob: StoredBlob, spool: Spool): Promise<SpooledFile> {
    return spool.write(copies(this, blob));
  }

  /** The first bytes, from which a type can be told. */
  head(blob: StoredBlob): Promise<Buffer> {
    return this.#gather(blob, Math.min(blob.size, HEAD_SIZE));
  }

  async #load(blob: StoredBlob): Promise<Buffer> {
    const body = await this.#gather(blob, blob.size);
    this.#cache.keepBody(blob.sha256, body);
    return body;
  }

  async #gather(blob: StoredBlob, length: number): Promise<Buffer> {
    const bytes = Buffer.allocUnsafeSlow(length);
    let filled = 0;
    for await (const chunk of await this.open(blob, length > 0 ? { start: 0, end: length - 1 } : undefined)) {
      bytes.set(chunk, filled);
      filled += chunk.length;
    }
    return bytes;
  }

  /** Fails before giving out the last chunk of bytes that are wrong, so that nobody gets them complete. */
  async *#checked(blob: StoredBlob, chunks: Chunks, length: number): Chunks {
    const hash = length === blob.size ? createHash("sha256") : undefined;
    let count = 0;
    for await (const chunk of chunks) {
      hash?.update(chunk);
      count += chunk.length;
      if (count > length || (count === length && hash && hash.digest("hex") !== blob.sha256))
        throw this.#damaged(blob);
      yield chunk;
      if (count === length) return;
    }
    if (count < length) throw this.#damaged(blob);
  }

  #damaged(blob: StoredBlob): Refusal {
    // The blob may only have been deleted under us, so it takes a proper check to call it damaged. If that fails, the next read asks again.
    this.#checks.run(blob.sha256, () => checkAndLog(this.#parts, blob.sha256)).catch(() => {});
    const cause = new Error(`the stored bytes of ${blob.sha256} are missing or wrong`);
    return new Refusal("unavailable", "This blob cannot be read just now.", { cause });
  }
}
