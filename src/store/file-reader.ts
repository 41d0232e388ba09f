import { closeSync } from "node:fs";
import { MiB } from "../base/units.ts";
import { close, open, read } from "./descriptors.ts";
import { ReadBuffers } from "./read-buffers.ts";
import type { ByteRange, Chunks } from "./store.ts";

/** Reads files a chunk at a time. */
export class FileReader {
  readonly #buffers = new ReadBuffers();

  async read(path: string, range?: ByteRange): Promise<Chunks> {
    return this.#chunks(
      await open(path, "r"),
      range?.start ?? 0,
      range ? range.end + 1 : Number.POSITIVE_INFINITY,
    );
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
