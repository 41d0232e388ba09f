import { refuseCutShort } from "../../refusals.ts";
import { blockCounter } from "../block-limit.ts";

const SCREEN_SIZE = 13;
const FRAME_HEADER_SIZE = 10;
const BLOCK = { frame: 0x2c, extension: 0x21, end: 0x3b };
const FRAME_CONTROL = 0xf9;
/** The extension that says how often to play, up to the end of its count. */
const LOOP = /^!\xff.(NETSCAPE2\.0|ANIMEXTS1\.0).{4}/s;

/** Keeps the frames, their timing and the number of loops. Comments, XMP and all other extensions go. */
export function stripGif(gif: Buffer): Buffer {
  let at = SCREEN_SIZE + paletteSize(gif[10]);
  const parts = [gif.subarray(0, at)];
  const count = blockCounter();
  // Browsers take a file that ends after a whole frame, whatever stands in the place of the end's mark.
  while (gif[at] === BLOCK.frame || gif[at] === BLOCK.extension) {
    count();
    const isFrame = gif[at] === BLOCK.frame;
    const end = afterSubBlocks(gif, at + (isFrame ? FRAME_HEADER_SIZE + paletteSize(gif[at + 9]) + 1 : 2));
    const loop = LOOP.exec(gif.toString("latin1", at, Math.min(end, at + 18)))?.[0];
    if (isFrame) parts.push(gif.subarray(at, end));
    else if (gif[at + 1] === FRAME_CONTROL) parts.push(frameControl(gif.subarray(at + 3, end)));
    else if (loop) parts.push(Buffer.from(`${loop}\0`, "latin1"));
    at = end;
  }
  return Buffer.concat(at < gif.length ? [...parts, Buffer.of(BLOCK.end)] : parts);
}

/** With its four bytes of fields, and nothing after them. */
function frameControl(fields: Buffer): Buffer {
  return Buffer.concat([Buffer.of(BLOCK.extension, FRAME_CONTROL, 4), fields.subarray(0, 4)], 8);
}

function paletteSize(flags = 0): number {
  return flags & 0x80 ? 3 * 2 ** ((flags & 7) + 1) : 0;
}

function afterSubBlocks(gif: Buffer, start: number): number {
  for (let at = start; at < gif.length; at += 1 + (gif[at] as number)) if (gif[at] === 0) return at + 1;
  throw refuseCutShort("image");
}
