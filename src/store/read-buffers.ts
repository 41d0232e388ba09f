import { KiB, MiB } from "../base/units.ts";

const CHUNK_SIZE = MiB / 2;
const MAX_BUFFERS = 96;
const MAX_SPARE_BUFFERS = 48;
/** For the reads past `MAX_BUFFERS`. A client that reads slowly holds its buffer for as long as it likes. */
const SMALL_CHUNK_SIZE = 64 * KiB;

/** Buffers that are used again and again, so that downloads make no garbage to collect. */
export class ReadBuffers {
  readonly #spare: Buffer[] = [];
  #inUse = 0;

  /** It must be given back. */
  take(): Buffer {
    if (this.#inUse >= MAX_BUFFERS) return Buffer.allocUnsafeSlow(SMALL_CHUNK_SIZE);
    this.#inUse++;
    return this.#spare.pop() ?? Buffer.allocUnsafeSlow(CHUNK_SIZE);
  }

  giveBack(buffer: Buffer): void {
    if (buffer.length < CHUNK_SIZE) return;
    this.#inUse--;
    if (this.#spare.length < MAX_SPARE_BUFFERS) this.#spare.push(buffer);
  }
}
