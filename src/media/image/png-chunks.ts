import { readFile } from "node:fs/promises";
import { hasText } from "../bytes.ts";
import type { JobFile } from "../facts.ts";
import { blockCounter } from "./block-limit.ts";

export const PNG_SIGNATURE_SIZE = 8;
/** Length, name and checksum. */
const CHUNK_OVERHEAD = 12;

interface Chunk {
  name: string;
  whole: Buffer;
  content: Buffer;
}

/** It ends early at a chunk that is not all there. */
export function* chunksOf(png: Buffer): Generator<Chunk> {
  const count = blockCounter();
  for (let start = PNG_SIGNATURE_SIZE; start + CHUNK_OVERHEAD <= png.length; count()) {
    const end = start + CHUNK_OVERHEAD + png.readUInt32BE(start);
    if (end > png.length) return;
    const whole = png.subarray(start, end);
    yield { name: whole.toString("latin1", 4, 8), whole, content: whole.subarray(8, -4) };
    start = end;
  }
}

/** The contents of the chunks that come before a PNG's pixels, by name. They give its frames and its colours. */
export async function openingChunks({ path, head }: JobFile): Promise<Map<string, Buffer>> {
  const read = (png: Buffer): { chunks: Map<string, Buffer>; isAll: boolean } => {
    const chunks = new Map<string, Buffer>();
    let end = PNG_SIGNATURE_SIZE;
    for (const { name, whole, content } of chunksOf(png)) {
      if (name === "IDAT") break;
      chunks.set(name, content);
      end += whole.length;
    }
    return { chunks, isAll: hasText(png, "IDAT", end + 4) };
  };
  const { chunks, isAll } = read(head);
  return isAll ? chunks : read(await readFile(path)).chunks;
}
