import { hasText } from "../../bytes.ts";
import type { Span } from "../../container/file.ts";
import { cannotClean, refuseCutShort } from "../../refusals.ts";
import { stripPng } from "./png.ts";

// BMP and ICO have no metadata of their own, but either can have anything between or behind its parts, and an icon can hold PNGs.

const FILE_HEADER_SIZE = 14;
const HEADER_SIZES = { oldest: 12, usual: 40, withProfile: 124 };
const COMPRESSION = { runLength: [1, 2], foreign: [4, 5], masks: 3, alphaMasks: 6 };
const ICON = { headerSize: 6, entrySize: 16 };

/** The parts of a bitmap, by what its header says. */
interface Layout {
  /** The bytes of the header, the colour masks and the palette together. */
  headSize: number;
  width: number;
  height: number;
  bitsPerPixel: number;
  /** Where the size of the pixels does not follow from their number. */
  compressedSize?: number;
  profile?: Span;
}

export function stripBmp(bmp: Buffer): Buffer {
  const layout = readLayout(bmp.subarray(FILE_HEADER_SIZE));
  const start = bmp.readUInt32LE(10);
  const size = layout.compressedSize ?? rowSize(layout.width, layout.bitsPerPixel) * layout.height;
  // Some programs leave the padding off the last row.
  if (start + size > bmp.length + 3) throw refuseCutShort("image");
  const { profile } = layout;
  const stripped = keepOnly(bmp, [
    { start: 0, end: FILE_HEADER_SIZE + layout.headSize },
    { start, end: start + size },
    ...(profile ? [{ start: FILE_HEADER_SIZE + profile.start, end: FILE_HEADER_SIZE + profile.end }] : []),
  ]);
  stripped.writeUInt32LE(stripped.length, 2);
  return stripped.fill(0, 6, 10);
}

/** An icon or a cursor, with its images one after another. */
export function stripIcon(icon: Buffer): Buffer {
  const directory = Buffer.from(icon.subarray(0, ICON.headerSize + ICON.entrySize * icon.readUInt16LE(4)));
  const parts: Buffer[] = [directory];
  let [length, unread] = [directory.length, icon.length];
  for (let entry = ICON.headerSize; entry < directory.length; entry += ICON.entrySize) {
    const start = directory.readUInt32LE(entry + 12);
    const stored = icon.subarray(start, start + directory.readUInt32LE(entry + 8));
    unread -= stored.length;
    if (unread < 0) throw cannotClean("The icon's images overlap.");
    const image = hasText(stored, "\x89PNG") ? stripPng(stored) : stripIconBitmap(stored);
    directory.writeUInt32LE(image.length, entry + 8);
    directory.writeUInt32LE(length, entry + 12);
    parts.push(image);
    length += image.length;
  }
  return Buffer.concat(parts);
}

/** Its height counts the pixels and the mask that follows them, which has one bit for each. */
function stripIconBitmap(bitmap: Buffer): Buffer {
  const { headSize, width, height, bitsPerPixel } = readLayout(bitmap);
  return bitmap.subarray(0, headSize + ((rowSize(width, bitsPerPixel) + rowSize(width, 1)) * height) / 2);
}

function readLayout(bitmap: Buffer): Layout {
  const headerSize = bitmap.readUInt32LE(0);
  if (headerSize === HEADER_SIZES.oldest) {
    const [width, height, bitsPerPixel] = [
      bitmap.readUInt16LE(4),
      bitmap.readUInt16LE(6),
      bitmap.readUInt16LE(10),
    ];
    return { headSize: headerSize + 3 * coloursIn(bitsPerPixel), width, height, bitsPerPixel };
  }
  const compression = bitmap.readUInt32LE(16);
  if (
    headerSize < HEADER_SIZES.usual ||
    headerSize > HEADER_SIZES.withProfile ||
    COMPRESSION.foreign.includes(compression)
  )
    throw cannotClean("The bitmap is of a kind that this server cannot read.");
  const bitsPerPixel = bitmap.readUInt16LE(14);
  const masks = compression === COMPRESSION.masks ? 3 : compression === COMPRESSION.alphaMasks ? 4 : 0;
  const colours = Math.min(bitmap.readUInt32LE(32) || coloursIn(bitsPerPixel), 256);
  const hasProfile = headerSize === HEADER_SIZES.withProfile && hasText(bitmap, "DEBM", 56);
  return {
    // A later header has the masks within it.
    headSize: Math.max(headerSize, HEADER_SIZES.usual + 4 * masks) + 4 * colours,
    width: Math.abs(bitmap.readInt32LE(4)),
    height: Math.abs(bitmap.readInt32LE(8)),
    bitsPerPixel,
    compressedSize: COMPRESSION.runLength.includes(compression) ? bitmap.readUInt32LE(20) : undefined,
    profile: hasProfile
      ? { start: bitmap.readUInt32LE(112), end: bitmap.readUInt32LE(112) + bitmap.readUInt32LE(116) }
      : undefined,
  };
}

function coloursIn(bitsPerPixel: number): number {
  return bitsPerPixel <= 8 ? 2 ** bitsPerPixel : 0;
}

function rowSize(width: number, bitsPerPixel: number): number {
  return 4 * Math.ceil((width * bitsPerPixel) / 32);
}

/** Zeros take the place of what lies between the spans, and nothing follows the last. */
function keepOnly(bytes: Buffer, spans: Span[]): Buffer {
  const kept = Buffer.alloc(Math.min(bytes.length, Math.max(...spans.map(({ end }) => end))));
  for (const { start, end } of spans) bytes.subarray(start, end).copy(kept, start);
  return kept;
}
