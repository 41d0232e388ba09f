import { SingleFlight } from "../../base/single-flight.ts";
import { KiB, MiB } from "../../base/units.ts";
import type { ByteRange, Chunks } from "../../store/store.ts";
import type { StoredBlob } from "../blob.ts";
import type { BlobCache, CachedBlob, SliceKey } from "./cache.ts";
import { type Fault, gather, openChecked } from "./checked.ts";
import type { DiskCache } from "./disk-cache/disk-cache.ts";
import { type Loan, Loans } from "./loans.ts";
import { type StoreReader, Unreadable } from "./store-reader.ts";

const SLICE_SIZE = MiB;
/** A larger body takes a loan. Reading it from the store would hold this much too. */
export const MAX_FREE_BODY = 64 * KiB;

interface Dependencies {
  cache: BlobCache;
  diskCache: DiskCache | undefined;
  storeReader: StoreReader;
}

/** Gets the bytes of live blobs from the nearest place that has them, and checks them on the way. */
export class Reader {
  readonly loans = new Loans();
  readonly #deps: Dependencies;
  readonly #loads = new SingleFlight<Buffer>();

  constructor(deps: Dependencies) {
    this.#deps = deps;
  }

  /** A small blob comes as a buffer, and a large one as chunks that the caller must start to read. */
  async read(found: CachedBlob, range?: ByteRange): Promise<Buffer | Chunks> {
    const { blob } = found;
    const { maxBodySize } = this.#deps.cache;
    if (blob.size > maxBodySize) {
      const isSliced = range && blob.checksums && maxBodySize >= SLICE_SIZE;
      return isSliced ? this.#readSlices(blob, range) : this.open(blob, range);
    }
    return blob.size > MAX_FREE_BODY ? this.#readOnLoan(found, range) : cut(await this.#bodyOf(found), range);
  }

  async open(blob: StoredBlob, range = wholeOf(blob)): Promise<Chunks> {
    const { diskCache, storeReader } = this.#deps;
    return range && diskCache?.admits(blob)
      ? this.#readThrough(diskCache, blob, range)
      : storeReader.open(blob, range);
  }

  async *#readOnLoan(found: CachedBlob, range: ByteRange | undefined): Chunks {
    const { sha256, size } = found.blob;
    const isForMemory = found.body !== undefined || this.#deps.cache.admits(size);
    using loan = isForMemory ? this.loans.take(sha256, size, () => this.#bodyOf(found)) : undefined;
    if (loan) yield cut(await loan.body, range);
    else yield* await this.open(found.blob, range);
  }

  #bodyOf({ blob, body }: CachedBlob): Buffer | Promise<Buffer> {
    return body ?? this.#loads.run(blob.sha256, () => this.#load(blob));
  }

  /**
   * Checking a range costs as much as sending it, so the slices where ranges keep beginning stay in memory, checked.
   * From the first slice that is not there, the rest passes by the cache, so one long download evicts nothing.
   */
  async *#readSlices(blob: StoredBlob, { start, end }: ByteRange): Chunks {
    while (start <= end) {
      const first = start - (start % SLICE_SIZE);
      using slice = this.#hotSlice(blob, first);
      if (!slice) return yield* await this.open(blob, { start, end });
      yield (await slice.body).subarray(start - first, end + 1 - first);
      start = first + SLICE_SIZE;
    }
  }

  /** Gives nothing the first time that it is asked for. */
  #hotSlice(blob: StoredBlob, start: number): Loan | undefined {
    const { cache } = this.#deps;
    const key: SliceKey = `${blob.sha256}/${start}`;
    const known = cache.findSlice(key);
    if (!known) cache.keepSlice(key, {});
    const length = Math.min(SLICE_SIZE, blob.size - start);
    const load = async (): Promise<Buffer> => {
      const body = await gather(await this.open(blob, { start, end: start + length - 1 }), length);
      cache.keepSlice(key, { body });
      return body;
    };
    return known && this.loans.take(key, length, () => known.body ?? load());
  }

  /** A copy that proves wrong is dropped. The store then gives the rest, if all that has gone out is known to be right. */
  async *#readThrough(diskCache: DiskCache, blob: StoredBlob, range: ByteRange): Chunks {
    const { storeReader } = this.#deps;
    let { start } = range;
    try {
      const chunks = await openChecked(blob, range, {
        open: (widened = range) => diskCache.read(blob, widened),
        onFault: (fault) => new WrongCopy(blob, fault),
        onChecksums: (checksums) => storeReader.noteChecksums(blob.sha256, checksums),
      });
      for await (const chunk of chunks) {
        start += chunk.length;
        yield chunk;
      }
    } catch (error) {
      if (!(error instanceof WrongCopy)) throw error;
      await diskCache.drop(blob.sha256);
      if (error.fault !== "block" && start > range.start) throw error;
      yield* await storeReader.open(blob, { start, end: range.end });
    }
  }

  async #load(blob: StoredBlob): Promise<Buffer> {
    const { cache, storeReader } = this.#deps;
    const body = await gather(await this.open(blob), blob.size).catch(async (error: unknown) => {
      if (error instanceof WrongCopy) return gather(await storeReader.open(blob), blob.size);
      throw error;
    });
    cache.keepBody(blob.sha256, body);
    return body;
  }
}

class WrongCopy extends Unreadable {
  readonly fault: Fault;

  constructor({ sha256 }: StoredBlob, fault: Fault) {
    super(`the cached copy of ${sha256} was wrong, and has been dropped`);
    this.fault = fault;
  }
}

function cut(bytes: Buffer, range: ByteRange | undefined): Buffer {
  return range ? bytes.subarray(range.start, range.end + 1) : bytes;
}

/** An empty blob has no range. */
function wholeOf({ size }: StoredBlob): ByteRange | undefined {
  return size > 0 ? { start: 0, end: size - 1 } : undefined;
}
