import { createReadStream, createWriteStream } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import { pipeline } from "node:stream/promises";
import { MiB } from "../../base/units.ts";

const CHUNK_SIZE = 4 * MiB;

/** `copyFile` would set the copy's mode, which the sandbox forbids, as it does renaming. */
export function copyBytes(from: string, to: string): Promise<void> {
  return pipeline(createReadStream(from, { highWaterMark: CHUNK_SIZE }), createWriteStream(to));
}

/** The bytes from `start` up to, and not including, `end`. */
export interface Span {
  start: number;
  end: number;
}

/** A local file that is read, or changed in place, by position. As a span, it is all of its bytes. */
export class MediaFile implements Span, AsyncDisposable {
  readonly start = 0;
  readonly end: number;
  readonly #handle: FileHandle;

  static async open(path: string, flags: "r" | "r+" = "r"): Promise<MediaFile> {
    const handle = await open(path, flags);
    return new MediaFile(handle, (await handle.stat()).size);
  }

  private constructor(handle: FileHandle, size: number) {
    this.#handle = handle;
    this.end = size;
  }

  /** What lies past the end of the file reads as zeros, so a header can be parsed before it is known to be whole. */
  async read(position: number, length: number): Promise<Buffer> {
    const bytes = Buffer.alloc(length);
    if (position < this.end) await this.#handle.read(bytes, 0, length, position);
    return bytes;
  }

  /** As much of a span as the file has. */
  slice({ start, end }: Span): Promise<Buffer> {
    return this.read(start, Math.max(0, Math.min(end, this.end) - start));
  }

  /** Overwrites bytes. The file never grows. */
  async write(position: number, bytes: Uint8Array): Promise<void> {
    if (position + bytes.length > this.end) throw new RangeError("the write would pass the end of the file");
    await this.#overwrite(position, bytes);
  }

  /** Puts a longer end in place of all that follows a position. Nothing more can be done with the file then. */
  async endWith(position: number, bytes: Buffer): Promise<void> {
    await this.#overwrite(position, bytes);
  }

  /** Takes a span out, and moves up what follows it. Nothing more can be done with the file then. */
  async cut({ start, end }: Span): Promise<void> {
    for (let at = end; at < this.end; at += CHUNK_SIZE)
      await this.write(at - (end - start), await this.slice({ start: at, end: at + CHUNK_SIZE }));
    await this.#handle.truncate(this.end - (end - start));
  }

  async #overwrite(position: number, bytes: Uint8Array): Promise<void> {
    for (let done = 0; done < bytes.length; )
      done += (await this.#handle.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#handle.close();
  }
}
