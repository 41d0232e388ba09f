import { MiB } from "../../base/units.ts";
import type { MediaFile } from "../container/file.ts";
import { ID3_HEADER_SIZE, id3Length } from "../container/frames.ts";
import { refuseCutShort } from "../refusals.ts";

/** It is held in memory, and this is hours of sound. */
const MAX_SIZE = 256 * MiB;
/** The private ID3 frame that gives a segment its place in time, in the 8 bytes that follow. */
const TIMESTAMP = Buffer.from("com.apple.streaming.transportStreamTimestamp\0");
const TIMESTAMP_SIZE = TIMESTAMP.length + 8;
const ADTS_HEADER_SIZE = 7;

/** Whether this is what HLS calls packed audio: bare frames of sound after an ID3 tag with a timestamp. */
export function startsLikePackedSound(head: Buffer): boolean {
  return head.subarray(0, id3Length(head)).includes(TIMESTAMP);
}

/** Blanks all of each ID3 tag among frames of AAC but its timestamp, and moves no byte. */
export async function blankPackedSound(file: MediaFile): Promise<void> {
  if (file.end > MAX_SIZE) throw new Error("the segment is too large");
  const bytes = await file.slice(file);
  for (let at = 0; at < bytes.length; ) {
    const rest = bytes.subarray(at);
    const tagLength = id3Length(rest);
    const length = tagLength || frameLength(rest);
    if (length > rest.length) throw refuseCutShort();
    if (tagLength > 0) await file.write(at, blankTag(rest.subarray(0, length)));
    at += length;
  }
}

function frameLength(frame: Buffer): number {
  if (frame.length < ADTS_HEADER_SIZE) return ADTS_HEADER_SIZE;
  if ((frame.readUInt16BE(0) & 0xfff6) !== 0xfff0) throw new Error("a frame is not AAC");
  return Math.max((frame.readUIntBE(3, 3) >> 5) & 0x1fff, ADTS_HEADER_SIZE);
}

function blankTag(tag: Buffer): Buffer {
  const at = tag.indexOf(TIMESTAMP);
  const sevenBitBytes = (value: number): number[] => [21, 14, 7, 0].map((shift) => (value >> shift) & 0x7f);
  const parts: Buffer[] = [
    Buffer.from("ID3"),
    Buffer.of(4, 0, 0, ...sevenBitBytes(tag.length - ID3_HEADER_SIZE)),
  ];
  if (at >= 0) {
    const header = Buffer.of(...Buffer.from("PRIV"), ...sevenBitBytes(TIMESTAMP_SIZE), 0, 0);
    parts.push(header, tag.subarray(at, at + TIMESTAMP_SIZE));
  }
  return Buffer.concat(parts, tag.length);
}
