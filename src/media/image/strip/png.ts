import { crc32 } from "node:zlib";
import { refuseCutShort } from "../../refusals.ts";
import { chunksOf, PNG_SIGNATURE_SIZE } from "../png-chunks.ts";
import { orientationOnly } from "./exif.ts";

/** What drawing takes: pixels, palette, colour and timing. Text, EXIF and dates are not among them. */
const DRAWING_CHUNKS = [
  ...["IHDR", "PLTE", "IDAT", "IEND", "tRNS"],
  ...["gAMA", "cHRM", "sRGB", "iCCP", "cICP", "mDCV", "cLLI"],
  ...["acTL", "fcTL", "fdAT"],
];

export function stripPng(png: Buffer): Buffer {
  const parts = [png.subarray(0, PNG_SIGNATURE_SIZE)];
  for (const { name, whole, content } of chunksOf(png)) {
    const orientation = name === "eXIf" ? orientationOnly(content) : undefined;
    if (orientation) parts.push(makeChunk(name, orientation));
    if (DRAWING_CHUNKS.includes(name)) parts.push(whole);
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
