import PQueue from "p-queue";
import { MiB } from "../base/units.ts";
import type { Blob } from "../blobs/blob.ts";
import type { DiskSpace } from "../policy/disk-space.ts";
import type { Spool } from "../store/spool.ts";
import type { BlobStore } from "../store/store.ts";
import { borrowBlob, type Flaw, spoolBlob } from "../store/whole.ts";

export const COPIES_AT_ONCE = 8;
/** Blobs over this size take turns, so that the spool needs room for only one. */
const LARGE = 64 * MiB;

export type ListedBlob = Pick<Blob, "sha256" | "size" | "type">;

interface Route {
  from: BlobStore;
  to: BlobStore;
  spool: Spool;
  /** Where the spool is on a running server's disk. */
  disk?: DiskSpace;
  signal?: AbortSignal;
}

/** Copies blobs from one store to another, checking the hash of each on the way. */
export class Copier {
  readonly #route: Route;
  readonly #large = new PQueue({ concurrency: 1 });

  constructor(route: Route) {
    this.#route = route;
  }

  /** Gives what is wrong with the blob where it comes from, if that kept it from being copied. */
  copy(blob: ListedBlob): Promise<Flaw | undefined> {
    return blob.size > LARGE ? this.#large.add(() => this.#copy(blob)) : this.#copy(blob);
  }

  async #copy({ sha256, size, type }: ListedBlob): Promise<Flaw | undefined> {
    const { from, to, spool, disk, signal } = this.#route;
    // A disk would link to the very same file, and the two would then rot together.
    const isBorrowed = from.pathOf && !to.pathOf;
    using room = isBorrowed ? undefined : disk?.reserve();
    await room?.expect(size);
    const found = await (isBorrowed ? borrowBlob : spoolBlob)(from, sha256, spool, signal);
    if (typeof found === "string") return found;
    await using file = found;
    try {
      await to.put(file, type);
      return undefined;
    } catch (error) {
      if (isBorrowed && (await from.sizeOf(sha256)) === undefined) return "missing";
      throw error;
    }
  }
}
