import { MiB } from "../base/units.ts";
import { close, fsync, writev } from "./descriptors.ts";

/** How much gathers before a write. The count is for a body that trickles in a byte at a time. */
const GATHER = { bytes: MiB, chunks: 1024 };
const EARLY_FLUSH_INTERVAL = 16 * MiB;

/** Appends to a file in large writes, which run while the caller receives and hashes what comes next. */
export class FileWriter {
  readonly #fd: number;
  readonly #flushesEarly: boolean;
  #gathered: Uint8Array[] = [];
  #gatheredSize = 0;
  #unflushedSize = 0;
  /** A failure stays in these until the next wait for them. */
  #writing = Promise.resolve();
  #flushing = Promise.resolve();
  #closing: Promise<void> | undefined;

  constructor(fd: number, flushesEarly: boolean) {
    this.#fd = fd;
    this.#flushesEarly = flushesEarly;
  }

  /** The chunk must stay unchanged. Wait for the result, if there is one, before the next. */
  write(chunk: Uint8Array): Promise<void> | undefined {
    this.#gathered.push(chunk);
    this.#gatheredSize += chunk.length;
    const isEnough = this.#gatheredSize >= GATHER.bytes || this.#gathered.length >= GATHER.chunks;
    return isEnough ? this.#writeGathered() : undefined;
  }

  /** Resolves once all that was given can be read from the file. */
  async finish(): Promise<void> {
    await this.#writeGathered();
    await this.#writing;
  }

  /** Linux reports a failed write to one fsync only, so each flush also answers for those before it. */
  flush(): Promise<void> {
    this.#unflushedSize = 0;
    this.#flushing = this.#flushing.then(() => fsync(this.#fd));
    return this.#flushing;
  }

  /** It waits for what is under way, since the descriptor's number is given to another file at once. */
  close(): Promise<void> {
    this.#closing ??= Promise.allSettled([this.#writing, this.#flushing]).then(() => close(this.#fd));
    return this.#closing;
  }

  async #writeGathered(): Promise<void> {
    await this.#writing;
    if (this.#flushesEarly && this.#unflushedSize >= EARLY_FLUSH_INTERVAL) this.flush().catch(() => {});
    this.#writing = writeAll(this.#fd, this.#gathered, this.#gatheredSize);
    this.#writing.catch(() => {});
    this.#unflushedSize += this.#gatheredSize;
    this.#gathered = [];
    this.#gatheredSize = 0;
  }
}

async function writeAll(fd: number, chunks: Uint8Array[], length: number): Promise<void> {
  if (length === 0) return;
  const { bytesWritten } = await writev(fd, chunks);
  // A disk that fills up takes part of a write and only fails the next.
  if (bytesWritten < length)
    await writeAll(fd, [Buffer.concat(chunks).subarray(bytesWritten)], length - bytesWritten);
}
