import { KiB } from "../../base/units.ts";
import { hasText } from "../bytes.ts";
import type { MediaFile } from "./file.ts";
import type { Outline } from "./outline.ts";

export const ID3_HEADER_SIZE = 10;
/** How a frame of Layer III begins, in each version, with and without a checksum. */
export const MP3_FRAME = /^\xff[\xe2\xe3\xf2\xf3\xfa\xfb]/;
const ID3V1_SIZE = 128;
const APE_FOOTER_SIZE = 32;
const MAX_TAGS = 256;
const MAX_PADDING = 256 * KiB;

/** The length of the ID3v2 tag that some bytes begin with, or 0. */
export function id3Length(header: Buffer): number {
  if (!hasText(header, "ID3")) return 0;
  const hasFooter = ((header[5] ?? 0) & 0x10) !== 0;
  const length = header.subarray(6, ID3_HEADER_SIZE).reduce((sum, byte) => sum * 128 + (byte & 0x7f), 0);
  return length + ID3_HEADER_SIZE * (hasFooter ? 2 : 1);
}

/** MP3, AAC and FLAC: a run of frames, with tags before and after it. */
export async function outlineFrames(file: MediaFile): Promise<Outline> {
  let start = await afterFirstTags(file);
  const opening = (await file.read(start, 4 * KiB)).toString("latin1");
  const isFlac = opening.startsWith("fLaC");
  const readFrom = MP3_FRAME.test(opening) ? start : 0;
  if (isFlac) start = await afterFlacBlocks(file, start + 4);
  return {
    endsEarly: start > file.end,
    readFrom,
    packetBytes: (await beforeLastTags(file)) - start,
    // Without one of these in its first frame, an MP3's length is a guess from that frame's bit rate.
    statesLength: isFlac || /Xing|Info|VBRI/.test(opening),
  };
}

/** Some taggers leave their padding outside the tag, or behind when they remove it. */
export async function afterFirstTags(file: MediaFile): Promise<number> {
  let start = 0;
  for (let count = 0; count < MAX_TAGS; count++) {
    const length = id3Length(await file.read(start, ID3_HEADER_SIZE));
    if (length === 0) break;
    start += length;
  }
  return start + Math.max(0, (await file.read(start, MAX_PADDING)).findIndex(Boolean));
}

async function afterFlacBlocks(file: MediaFile, start: number): Promise<number> {
  let at = start;
  for (let count = 0, isLast = false; !isLast && at < file.end && count < MAX_TAGS; count++) {
    const header = await file.read(at, 4);
    isLast = header.readUInt8(0) >= 0x80;
    at += 4 + header.readUIntBE(1, 3);
  }
  return at;
}

async function beforeLastTags(file: MediaFile): Promise<number> {
  const before = (end: number, length: number): Promise<Buffer> =>
    file.read(Math.max(0, end - length), length);
  const hasId3v1 = hasText(await before(file.end, ID3V1_SIZE), "TAG");
  const end = file.end - (hasId3v1 ? ID3V1_SIZE : 0);
  const footer = await before(end, APE_FOOTER_SIZE);
  return hasText(footer, "APETAGEX") ? end - footer.readUInt32LE(12) : end;
}
