import { KiB, MiB } from "../base/units.ts";
import { exifHasPosition } from "./exif.ts";
import { PACKED_TEXT, unpackText } from "./png-text.ts";
import { asText, type ByteSource, viewAt } from "./source.ts";

// For the server, the command and the upload page alike. It searches for the forms that positions take, and parses no container,
// so it also finds them in a second picture, a video appended to a photo, or a format that it has never heard of.

/** Metadata lies near one end of a file, and a track of positions begins at its start. */
const END_SIZE = 8 * MiB;
/** Little enough to search without holding up a page. The overlap is longer than any pattern. */
const WINDOW = { size: 256 * KiB, overlap: KiB };
/** Of each kind that takes more reading to judge. */
const MAX_FOLLOWED = { exif: 64, text: 4 };
const MAX_TOP_BOXES = 64;

const TIFF_HEADER = /II\*\0|MM\0\*/g;
const ISO_6709 = String.raw`([+-]\d{1,6}(?:\.\d{1,20})?[+-]\d{1,7}(?:\.\d{1,20})?)`;

/** Each captures digits, which are all zero where a phone has blanked the position or had none. */
const WRITTEN = [
  // XMP, also in DJI's spelling.
  /:GPS(?:Latitude|Longitude)(?:=["']|>)\s{0,40}([-+\d.,]{1,40})/gi,
  // QuickTime's user data and its keyed metadata; a tag in Matroska or FLV.
  new RegExp(
    String.raw`(?:\xa9xyz.{0,4}?|data\0\0\0\x01.{4}|(?:LOCATION|location).{1,32}?)${ISO_6709}`,
    "gs",
  ),
  // What dash cameras and drones write every second: NMEA with a fix, and DJI's subtitles.
  /\$G[PN]RMC,[\d.]{6,12},A,(\d{4}\.\d{1,8}),[NS]/g,
  /\[latitude ?: (-?\d{1,2}\.\d{1,10})\]/g,
];

/** 3GPP's box, with a name and then two coordinates that are not both zero; and GoPro's mark of a satellite fix. */
const BINARY = new RegExp(
  [String.raw`loci\0{4}..[^\0]{0,255}\0[\0-\x02](?!\0{8})`, String.raw`GPSFL\x04\0\x01\0\0\0[\x02\x03]`].join(
    "|",
  ),
  "s",
);

/** Cameras and voice recorders write positions. An archive or a document is published with whatever its maker put in. */
export function mayHoldLocation(type: string): boolean {
  return /^(image|video|audio)\/|^application\/(mp4|ogg|mxf|vnd\.ms-asf)/.test(type);
}

/** Whether a file says where it was taken. The answer is all that is ever learnt of the place. */
export async function holdsLocation(source: ByteSource, mayUnpack = true): Promise<boolean> {
  const left = { ...MAX_FOLLOWED };
  for (const [start, end] of await spansToSearch(source)) {
    for (let at = start; at < end; at += WINDOW.size) {
      const text = asText(await source.read(at, at + WINDOW.size + WINDOW.overlap));
      if (BINARY.test(text) || WRITTEN.some((pattern) => hasDigits(text, pattern))) return true;

      for (const { index } of text.matchAll(TIFF_HEADER)) {
        if (left.exif-- <= 0) break;
        if (await exifHasPosition(source, at + index)) return true;
      }
      for (const { 0: opening, index } of mayUnpack ? text.matchAll(PACKED_TEXT) : []) {
        if (left.text-- <= 0) break;
        const bytes = await unpackText(source, at + index, opening);
        const unpacked = {
          size: bytes.length,
          read: async (from: number, to: number) => bytes.subarray(from, to),
        };
        if (await holdsLocation(unpacked, false)) return true;
      }
    }
  }
  return false;
}

function hasDigits(text: string, pattern: RegExp): boolean {
  for (const [, digits = ""] of text.matchAll(pattern)) if (/[1-9]/.test(digits)) return true;
  return false;
}

/** Both ends, and in an MP4 the end of the index, where its tags are. A long film's index is longer than an end. */
async function spansToSearch(source: ByteSource): Promise<[start: number, end: number][]> {
  const { size } = source;
  if (size <= 2 * END_SIZE) return [[0, size]];
  const indexEnd = await endOfIndex(source);
  const isBetween = indexEnd > END_SIZE && indexEnd - MiB < size - END_SIZE;
  return [
    [0, END_SIZE],
    [size - END_SIZE, size],
    ...(isBetween ? [[indexEnd - MiB, indexEnd] as [number, number]] : []),
  ];
}

async function endOfIndex(source: ByteSource): Promise<number> {
  for (let at = 0, count = 0; at < source.size && count < MAX_TOP_BOXES; count++) {
    const header = await viewAt(source, at, 16);
    const length = header.getUint32(0) === 1 ? Number(header.getBigUint64(8)) : header.getUint32(0);
    if (length < 8) break;
    at += length;
    if (asText(new Uint8Array(header.buffer, 4, 4)) === "moov") return at;
  }
  return 0;
}
