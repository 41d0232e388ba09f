import { closeSync, openSync, readSync } from "node:fs";
import { KiB, MiB } from "../base/units.ts";
import { close, open, read } from "./descriptors.ts";
import { ReadBuffers } from "./read-buffers.ts";
import type { ByteRange, Chunks } from "./store.ts";

/**
 * Handing a small read to the thread pool costs more than the read, if the kernel has the bytes in memory. So it is made at
 * once. One that was slow has had to go to the disk, and the pool then takes them all for so many times as long.
 */
const AT_ONCE = { upTo: 64 * KiB, slowMs: 1, restFactor: 20 };

/** Reads files a chunk at a time. */
export class FileReader {
  readonly #buffers = new ReadBuffers();
  #restsUntil = 0;

  async read(path: string, range?: ByteRange): Promise<Chunks> {
    const [start, stop] = range ? [range.start, range.end + 1] : [0, Number.POSITIVE_INFINITY];
    if (stop - start <= AT_ONCE.upTo && performance.now() >= this.#restsUntil)
      return this.#readAtOnce(path, start, stop - start);
    return this.#chunks(await open(path, "r"), start, stop);
  }

  #readAtOnce(path: string, start: number, length: number): Chunks {
    const began = performance.now();
    const fd = openSync(path, "r");
    const buffer = this.#buffers.take();
    try {
      return this.#lend(buffer, readSync(fd, buffer, 0, length, start));
    } catch (error) {
      this.#buffers.giveBack(buffer);
      throw error;
    } finally {
      closeSync(fd);
      const took = performance.now() - began;
      if (took > AT_ONCE.slowMs) this.#restsUntil = began + took * AT_ONCE.restFactor;
    }
  }

  async *#lend(buffer: Buffer, count: number): Chunks {
    try {
      if (count > 0) yield buffer.subarray(0, count);
    } finally {
      this.#buffers.giveBack(buffer);
    }
  }

  async *#chunks(fd: number, start: number, stop: number): Chunks {
    const buffer = this.#buffers.take();
    try {
      for (let position = start; position < stop; ) {
        const { bytesRead } = await read(fd, buffer, 0, Math.min(buffer.length, stop - position), position);
        if (bytesRead === 0) return;
        position += bytesRead;
        yield buffer.subarray(0, bytesRead);
      }
    } finally {
      this.#buffers.giveBack(buffer);
      // Closing is not worth a trip to the thread pool, unless a long read has given a delete time to leave us the freeing.
      if (stop - start <= MiB) closeSync(fd);
      else await close(fd);
    }
  }
}
