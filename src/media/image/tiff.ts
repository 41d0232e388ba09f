import type { Size } from "../facts.ts";

const SHORT = 3;
const LONG = 4;
const BYTES = 7;
const ENTRY_SIZE = 12;
/** The signature, then room for the directory. */
const PROFILE_OFFSET = 256;

/** RGB or RGBA, with one byte to a sample or two, the low one first. */
export interface Pixels extends Size {
  channels: 1 | 2 | 3 | 4;
  data: Uint8Array;
}

/** sharp takes no colour profile with raw pixels. An uncompressed TIFF carries both. */
export function tiffOf(pixels: Pixels, icc: Uint8Array = new Uint8Array()): Buffer {
  const { width, height, channels, data } = pixels;
  const pixelsOffset = PROFILE_OFFSET + icc.length;
  const entries: [tag: number, type: number, count: number, value: number][] = [
    [256, LONG, 1, width],
    [257, LONG, 1, height],
    [258, SHORT, 1, (8 * data.length) / (width * height * channels)], // Bits per sample
    [262, SHORT, 1, 2], // RGB
    [273, LONG, 1, pixelsOffset],
    [277, SHORT, 1, channels],
    [278, LONG, 1, height], // Rows per strip
    [279, LONG, 1, data.length],
  ];
  if (channels === 4) entries.push([338, SHORT, 1, 2]); // The fourth sample is straight alpha
  if (icc.length > 0) entries.push([34_675, BYTES, icc.length, PROFILE_OFFSET]);

  const header = Buffer.alloc(pixelsOffset);
  header.write("II*\0\x08\0\0\0", "latin1");
  header.writeUInt16LE(entries.length, 8);
  for (const [index, [tag, type, count, value]] of entries.entries()) {
    const at = 10 + index * ENTRY_SIZE;
    header.writeUInt16LE(tag, at);
    header.writeUInt16LE(type, at + 2);
    header.writeUInt32LE(count, at + 4);
    header.writeUInt32LE(value, at + 8);
  }
  header.set(icc, PROFILE_OFFSET);
  return Buffer.concat([header, data]);
}
