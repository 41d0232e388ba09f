import { hasText } from "../../bytes.ts";
import { refuseCutShort } from "../../refusals.ts";
import { blockCounter } from "../block-limit.ts";
import { orientationOnly } from "./exif.ts";

const MARKER = { end: 0xd9, scan: 0xda, jfif: 0xe0, exif: 0xe1, profile: 0xe2, adobe: 0xee };
/** Baseline, extended and progressive. */
const FRAME_MARKERS = [0xc0, 0xc1, 0xc2];
const EXIF_OPENING = Buffer.from("Exif\0\0");
/** JFIF's fields, up to the size of its thumbnail. */
const JFIF_FIELDS_SIZE = 12;
const ADOBE_FIELDS_SIZE = 12;

/** What follows the image goes too: phones put second pictures and whole videos there. */
export function stripJpeg(jpeg: Buffer): Buffer {
  const parts = [jpeg.subarray(0, 2)];
  const count = blockCounter();
  for (let at = nextMarker(jpeg, 2); at + 2 <= jpeg.length; count()) {
    const marker = jpeg.readUInt8(at + 1);
    if (marker === MARKER.end) return Buffer.concat([...parts, jpeg.subarray(at, at + 2)]);
    if (at + 4 > jpeg.length) break;
    const end = at + 2 + Math.max(2, jpeg.readUInt16BE(at + 2));
    const content = neededPart(marker, jpeg.subarray(at + 4, end));
    if (content) parts.push(Buffer.of(0xff, marker, (content.length + 2) >> 8, content.length + 2), content);
    at = nextMarker(jpeg, end);
    if (marker === MARKER.scan) parts.push(jpeg.subarray(end, at));
  }
  throw refuseCutShort("image");
}

/** Browsers show none that is arithmetic or lossless. Of a JPEG that has been stripped. */
export function isCommonJpeg(jpeg: Buffer): boolean {
  for (let at = 2; at + 4 <= jpeg.length && jpeg[at + 1] !== MARKER.scan; at += 2 + jpeg.readUInt16BE(at + 2))
    if (FRAME_MARKERS.includes(jpeg.readUInt8(at + 1))) return true;
  return false;
}

/** Markers from `jfif` on are for applications and comments. Of those, only colour and orientation bear on drawing. */
function neededPart(marker: number, content: Buffer): Buffer | undefined {
  const opens = (text: string): boolean => hasText(content, text);
  if (marker === MARKER.jfif && opens("JFIF\0"))
    return Buffer.concat([content.subarray(0, JFIF_FIELDS_SIZE), Buffer.alloc(2)]);
  if (marker === MARKER.exif && opens("Exif\0")) {
    const orientation = orientationOnly(content.subarray(EXIF_OPENING.length));
    return orientation && Buffer.concat([EXIF_OPENING, orientation]);
  }
  if (marker === MARKER.adobe && opens("Adobe")) return content.subarray(0, ADOBE_FIELDS_SIZE);
  return marker < MARKER.jfif || (marker === MARKER.profile && opens("ICC_PROFILE\0")) ? content : undefined;
}

/** Within a scan, 0xff is followed by 0 or by a restart number. It may also be repeated, as padding. */
function nextMarker(jpeg: Buffer, from: number): number {
  for (let at = jpeg.indexOf(0xff, from); at >= 0; at = jpeg.indexOf(0xff, at + 1)) {
    const code = jpeg[at + 1] ?? 0;
    if (code >= 0xc0 && code < 0xff && (code < 0xd0 || code > 0xd7)) return at;
  }
  return jpeg.length;
}
