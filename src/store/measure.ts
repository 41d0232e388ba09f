import { createHash } from "node:crypto";
import type { Sha256 } from "../base/ids.ts";
import { KiB } from "../base/units.ts";
import { Checksummer } from "./checksums.ts";

/** Enough of a file to tell its type. */
export const HEAD_SIZE = 8 * KiB;

/** What one pass over a file's bytes finds. */
export interface Measurements {
  readonly sha256: Sha256;
  readonly size: number;
  readonly checksums: Buffer;
  /** The first bytes. */
  readonly head: Buffer;
}

export async function measure(
  source: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  onChunk?: (chunk: Uint8Array) => unknown,
): Promise<Measurements> {
  const hash = createHash("sha256");
  const checksummer = new Checksummer();
  let head = Buffer.alloc(0);
  let size = 0;
  for await (const chunk of source) {
    if (size < HEAD_SIZE) head = Buffer.concat([head, chunk.subarray(0, HEAD_SIZE - size)]);
    hash.update(chunk);
    checksummer.update(chunk);
    size += chunk.length;
    await onChunk?.(chunk);
  }
  return { sha256: hash.digest("hex") as Sha256, size, checksums: checksummer.digest(), head };
}
