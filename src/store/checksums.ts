import { crc32 } from "node:zlib";
import { KiB } from "../base/units.ts";

// A range cannot be held to a blob's SHA-256, so each block of the blob has a CRC-32 too: four bytes, the highest first.

/** Catalogues hold checksums of this size, so it must stay. */
export const BLOCK_SIZE = 64 * KiB;
const CHECKSUM_SIZE = 4;

/** Takes the checksums of bytes that come in chunks of any length. */
export class Checksummer {
  readonly #sums: number[] = [];
  #size = 0;

  update(chunk: Uint8Array): void {
    for (let at = 0; at < chunk.length; ) {
      const filled = this.#size % BLOCK_SIZE;
      const piece = chunk.subarray(at, at + BLOCK_SIZE - filled);
      this.#sums.push(crc32(piece, filled > 0 ? this.#sums.pop() : 0));
      at += piece.length;
      this.#size += piece.length;
    }
  }

  digest(): Buffer {
    const checksums = Buffer.alloc(CHECKSUM_SIZE * this.#sums.length);
    for (const [block, sum] of this.#sums.entries()) checksums.writeUInt32BE(sum, CHECKSUM_SIZE * block);
    return checksums;
  }
}

/** Whether some whole blocks are the ones that a blob has from `position` on. */
export function matchesChecksums(blocks: Uint8Array, position: number, checksums: Buffer): boolean {
  for (let at = 0; at < blocks.length; at += BLOCK_SIZE) {
    const expected = checksums.readUInt32BE((CHECKSUM_SIZE * (position + at)) / BLOCK_SIZE);
    if (crc32(blocks.subarray(at, at + BLOCK_SIZE)) !== expected) return false;
  }
  return true;
}
