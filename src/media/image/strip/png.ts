import { crc32 } from "node:zlib";
import { refuseCutShort } from "../../refusals.ts";
import { chunksOf, PNG_SIGNATURE_SIZE } from "../png-chunks.ts";
import { orientationOnly } from "./exif.ts";

const ANY = Number.POSITIVE_INFINITY;

/** What drawing takes, with the most bytes that each chunk has: pixels, palette, colour and timing. Text, EXIF and dates go. */
const DRAWING_CHUNKS = new Map(
  Object.entries({
    ...{ IHDR: 13, PLTE: 768, IDAT: ANY, IEND: 0, tRNS: 256 },
    ...{ gAMA: 4, cHRM: 32, sRGB: 1, iCCP: ANY, cICP: 4, mDCV: 24, cLLI: 8 },
    ...{ acTL: 8, fcTL: 26, fdAT: ANY },
  }),
);

export function stripPng(png: Buffer): Buffer {
  const parts = [png.subarray(0, PNG_SIGNATURE_SIZE)];
  for (const { name, whole, content } of chunksOf(png)) {
    const orientation = name === "eXIf" ? orientationOnly(content) : undefined;
    if (orientation) parts.push(makeChunk(name, orientation));
    const most = DRAWING_CHUNKS.get(name);
    if (most !== undefined)
      parts.push(content.length > most ? makeChunk(name, content.subarray(0, most)) : whole);
    if (name === "IEND") return Buffer.concat(parts);
  }
  throw refuseCutShort("image");
}

function makeChunk(name: string, content: Buffer): Buffer {
  const chunk = Buffer.concat([Buffer.alloc(4), Buffer.from(name), content, Buffer.alloc(4)]);
  chunk.writeUInt32BE(content.length);
  chunk.writeUInt32BE(crc32(chunk.subarray(4, -4)), chunk.length - 4);
  return chunk;
}
