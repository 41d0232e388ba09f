import { SingleFlight } from "../../base/single-flight.ts";
import type { ByteRange, Chunks } from "../../store/store.ts";
import type { StoredBlob } from "../blob.ts";
import type { BlobCache, CachedBlob } from "./cache.ts";
import { checked, gather } from "./checked.ts";
import type { DiskCache } from "./disk-cache/disk-cache.ts";
import { type StoreReader, Unreadable } from "./store-reader.ts";

interface Dependencies {
  cache: BlobCache;
  diskCache: DiskCache | undefined;
  stored: StoreReader;
}

/** Gets the bytes of live blobs from the nearest place that has them. Whenever it reads all of a blob, it checks the hash. */
export class Reader {
  readonly #deps: Dependencies;
  readonly #loads = new SingleFlight<Buffer>();

  constructor(deps: Dependencies) {
    this.#deps = deps;
  }

  /** A small blob comes as a buffer, and a large one as chunks that the caller must start to read. */
  async read({ blob, body }: CachedBlob, range?: ByteRange): Promise<Buffer | Chunks> {
    if (blob.size > this.#deps.cache.maxBodySize) return this.open(blob, range);
    const bytes = body ?? (await this.#loads.run(blob.sha256, () => this.#load(blob)));
    return range ? bytes.subarray(range.start, range.end + 1) : bytes;
  }

  async open(blob: StoredBlob, range = wholeOf(blob)): Promise<Chunks> {
    const { diskCache, stored } = this.#deps;
    if (!range || !diskCache?.admits(blob)) return stored.open(blob, range);
    return checked(blob, range, diskCache.read(blob, range), async () => {
      await diskCache.drop(blob.sha256);
      return new WrongCopy(blob);
    });
  }

  async #load(blob: StoredBlob): Promise<Buffer> {
    const { cache, stored } = this.#deps;
    const body = await gather(await this.open(blob), blob.size).catch(async (error: unknown) => {
      if (error instanceof WrongCopy) return gather(await stored.open(blob), blob.size);
      throw error;
    });
    cache.keepBody(blob.sha256, body);
    return body;
  }
}

class WrongCopy extends Unreadable {
  constructor({ sha256 }: StoredBlob) {
    super(`the cached copy of ${sha256} was wrong, and has been dropped`);
  }
}

/** An empty blob has no range. */
function wholeOf({ size }: StoredBlob): ByteRange | undefined {
  return size > 0 ? { start: 0, end: size - 1 } : undefined;
}
