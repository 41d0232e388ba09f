import { closeSync } from "node:fs";
import { KiB, MiB } from "../base/units.ts";
import { close, open, read } from "./descriptors.ts";
import type { ByteRange, Chunks } from "./store.ts";

const CHUNK_SIZE = MiB / 2;
const MAX_BUFFERS = 96;
const MAX_SPARE_BUFFERS = 48;
/** For the reads past `MAX_BUFFERS`. A client that reads slowly holds its buffer for as long as it likes. */
const SMALL_CHUNK_SIZE = 64 * KiB;

/** Reads files into buffers that are used again and again, so that downloads make no garbage to collect. */
export class FileReader {
  readonly #spare: Buffer[] = [];
  #inUse = 0;

  async read(path: string, range?: ByteRange): Promise<Chunks> {
    return this.#chunks(
      await open(path, "r"),
      range?.start ?? 0,
      range ? range.end + 1 : Number.POSITIVE_INFINITY,
    );
  }

  async *#chunks(fd: number, start: number, stop: number): Chunks {
    const isLarge = this.#inUse < MAX_BUFFERS;
    if (isLarge) this.#inUse++;
    const buffer = isLarge
      ? (this.#spare.pop() ?? Buffer.allocUnsafeSlow(CHUNK_SIZE))
      : Buffer.allocUnsafeSlow(SMALL_CHUNK_SIZE);
    try {
      for (let position = start; position < stop; ) {
        const { bytesRead } = await read(fd, buffer, 0, Math.min(buffer.length, stop - position), position);
        if (bytesRead === 0) return;
        position += bytesRead;
        yield buffer.subarray(0, bytesRead);
      }
    } finally {
      if (isLarge) this.#inUse--;
      // Closing is not worth a trip to the thread pool, unless a long read has given a delete time to leave us the freeing.
      if (stop - start <= MiB) closeSync(fd);
      else await close(fd);
      if (isLarge && this.#spare.length < MAX_SPARE_BUFFERS) this.#spare.push(buffer);
    }
  }
}
