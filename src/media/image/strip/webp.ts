import { refuseCutShort } from "../../refusals.ts";
import { blockCounter } from "../block-limit.ts";

const HEADER_SIZE = 8;
const DRAWING_CHUNKS = ["VP8 ", "VP8L", "ALPH", "ICCP"];
const FIELDS_SIZE = { VP8X: 10, ANIM: 6 };
/** A frame's place and timing, which its own chunks follow. */
const FRAME_FIELDS_SIZE = 16;
const HAS_EXIF_AND_XMP = 0x0c;

/** The orientation goes with the rest of the EXIF: browsers ignore it in a WebP. */
export function stripWebp(webp: Buffer): Buffer {
  const content = webp.subarray(HEADER_SIZE, HEADER_SIZE + webp.readUInt32LE(4));
  return makeChunk("RIFF", content.subarray(0, 4), drawingChunks(content.subarray(4), true, blockCounter()));
}

function drawingChunks(bytes: Buffer, isOutermost: boolean, count: () => void): Buffer {
  const kept: Buffer[] = [];
  for (let at = 0; at + HEADER_SIZE <= bytes.length; count()) {
    const name = bytes.toString("latin1", at, at + 4);
    const end = at + HEADER_SIZE + bytes.readUInt32LE(at + 4);
    if (end > bytes.length) throw refuseCutShort("image");
    const content = bytes.subarray(at + HEADER_SIZE, end);
    if (DRAWING_CHUNKS.includes(name)) kept.push(makeChunk(name, content));
    if (isOutermost && name === "VP8X")
      kept.push(
        makeChunk(
          name,
          Buffer.of((content[0] ?? 0) & ~HAS_EXIF_AND_XMP),
          content.subarray(1, FIELDS_SIZE.VP8X),
        ),
      );
    if (isOutermost && name === "ANIM") kept.push(makeChunk(name, content.subarray(0, FIELDS_SIZE.ANIM)));
    if (isOutermost && name === "ANMF") {
      const frame = drawingChunks(content.subarray(FRAME_FIELDS_SIZE), false, count);
      kept.push(makeChunk(name, content.subarray(0, FRAME_FIELDS_SIZE), frame));
    }
    at = end + (end % 2);
  }
  return Buffer.concat(kept);
}

function makeChunk(name: string, ...content: Buffer[]): Buffer {
  const length = content.reduce((sum, part) => sum + part.length, 0);
  const header = Buffer.alloc(HEADER_SIZE).fill(name, 0, 4);
  header.writeUInt32LE(length, 4);
  return Buffer.concat([header, ...content], HEADER_SIZE + length + (length % 2));
}
