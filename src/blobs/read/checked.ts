import { createHash } from "node:crypto";
import { BLOCK_SIZE, Checksummer, matchesChecksums } from "../../store/checksums.ts";
import type { ByteRange, Chunks } from "../../store/store.ts";
import type { StoredBlob } from "../blob.ts";

/** After a fault in a `block`, all that was given out before it is right. Otherwise that is not known. */
export type Fault = "block" | "length" | "hash";

/** Somewhere that has a blob's bytes. */
export interface ByteSource {
  open(range: ByteRange | undefined): Chunks | Promise<Chunks>;
  /** Gives the error to throw. */
  onFault(fault: Fault): Error;
  /** Takes the checksums of a blob that had none, once it has been read whole and found right. */
  onChecksums(checksums: Buffer): void;
}

/**
 * Reads some or all of a blob. No byte is given out before its block has matched its checksum. A whole blob is also held
 * to its hash before its last chunk, which is all the check there is for one that has no checksums yet.
 */
export async function openChecked(
  blob: StoredBlob,
  range: ByteRange | undefined,
  source: ByteSource,
): Promise<Chunks> {
  const { size, checksums } = blob;
  const wanted = range ?? { start: 0, end: size - 1 };
  const read = checksums ? widened(wanted, size) : wanted;
  const length = read.end + 1 - read.start;
  const chunks = ofLength(await source.open(range && read), length, source);
  const hashed = length === size ? withHashChecked(chunks, blob, source) : chunks;
  return checksums
    ? withBlocksChecked(inBlocks(hashed, length), { read, wanted, checksums }, source)
    : hashed;
}

function widened({ start, end }: ByteRange, size: number): ByteRange {
  const startOfBlock = (position: number): number => position - (position % BLOCK_SIZE);
  return { start: startOfBlock(start), end: Math.min(startOfBlock(end) + BLOCK_SIZE, size) - 1 };
}

async function* ofLength(chunks: Chunks, length: number, source: ByteSource): Chunks {
  let count = 0;
  for await (const chunk of chunks) {
    count += chunk.length;
    if (count > length) break;
    yield chunk;
    if (count === length) return;
  }
  if (count !== length) throw source.onFault("length");
}

async function* withHashChecked(chunks: Chunks, blob: StoredBlob, source: ByteSource): Chunks {
  const hash = createHash("sha256");
  const checksummer = blob.checksums === null ? new Checksummer() : undefined;
  let count = 0;
  for await (const chunk of chunks) {
    hash.update(chunk);
    checksummer?.update(chunk);
    count += chunk.length;
    if (count === blob.size && hash.digest("hex") !== blob.sha256) throw source.onFault("hash");
    if (count === blob.size && checksummer) source.onChecksums(checksummer.digest());
    yield chunk;
  }
}

/** Cuts `length` bytes anew, so that each chunk ends with a block. It copies only blocks that lie across two chunks. */
async function* inBlocks(chunks: Chunks, length: number): Chunks {
  let begun: Buffer | undefined;
  let filled = 0;
  let left = length;
  for await (const chunk of chunks) {
    for (let rest = chunk; rest.length > 0; ) {
      const whole = rest.length === left ? left : rest.length - (rest.length % BLOCK_SIZE);
      const isDirect = filled === 0 && whole > 0;
      const piece = rest.subarray(0, isDirect ? whole : BLOCK_SIZE - filled);
      rest = rest.subarray(piece.length);
      left -= piece.length;
      if (isDirect) {
        yield piece;
        continue;
      }
      begun ??= Buffer.allocUnsafeSlow(BLOCK_SIZE);
      begun.set(piece, filled);
      filled += piece.length;
      if (filled < BLOCK_SIZE && left > 0) continue;
      yield begun.subarray(0, filled);
      filled = 0;
    }
  }
}

/** Of the blocks that are `read`, it gives the bytes that are `wanted`. */
async function* withBlocksChecked(
  blocks: Chunks,
  { read, wanted, checksums }: { read: ByteRange; wanted: ByteRange; checksums: Buffer },
  source: ByteSource,
): Chunks {
  let position = read.start;
  for await (const chunk of blocks) {
    if (!matchesChecksums(chunk, position, checksums)) throw source.onFault("block");
    yield chunk.subarray(Math.max(0, wanted.start - position), wanted.end + 1 - position);
    position += chunk.length;
  }
}

export async function gather(chunks: Chunks, length: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafeSlow(length);
  let filled = 0;
  for await (const chunk of chunks) {
    bytes.set(chunk, filled);
    filled += chunk.length;
  }
  return bytes;
}
