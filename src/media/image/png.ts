import { readFile } from "node:fs/promises";

const SIGNATURE_SIZE = 8;
/** Length, name and checksum. */
const CHUNK_OVERHEAD = 12;
/** What drawing takes: pixels, palette, colour and timing. Text, EXIF and dates are not among them. */
const DRAWING_CHUNKS = [
  "IHDR",
  "PLTE",
  "IDAT",
  "IEND",
  "tRNS",
  "gAMA",
  "cHRM",
  "sRGB",
  "iCCP",
  "cICP",
  "acTL",
  "fcTL",
  "fdAT",
];

function* chunksOf(png: Buffer): Generator<{ name: string; start: number; end: number }> {
  for (let start = SIGNATURE_SIZE; start + CHUNK_OVERHEAD <= png.length; ) {
    const end = start + CHUNK_OVERHEAD + png.readUInt32BE(start);
    yield { name: png.toString("latin1", start + 4, start + 8), start, end };
    start = end;
  }
}

/** The number of frames that a PNG declares. sharp sees only the first. */
export async function pngFrames(path: string, head: Buffer): Promise<number> {
  const framesIn = (png: Buffer): number | undefined => {
    for (const { name, start } of chunksOf(png)) {
      if (name === "acTL") return png.readUInt32BE(start + 8);
      if (name === "IDAT") return 1;
    }
    return undefined;
  };
  return framesIn(head) ?? framesIn(await readFile(path)) ?? 1;
}

/** An animated PNG without its metadata. Its frames are copied, since sharp cannot encode them. */
export async function stripPng(path: string): Promise<Buffer> {
  const png = await readFile(path);
  let length = SIGNATURE_SIZE;
  for (const { name, start, end } of chunksOf(png)) {
    if (DRAWING_CHUNKS.includes(name)) length += png.copy(png, length, start, end);
    if (name === "IEND") return png.subarray(0, length);
  }
  throw new Error("the PNG is cut short");
}
