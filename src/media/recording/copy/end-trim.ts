import type { OutputFormat } from "mediabunny";
import { KiB } from "../../../base/units.ts";
import { MediaFile } from "../../container/file.ts";
import { afterFirstTags } from "../../container/frames.ts";
import { copyDiscardPadding } from "../../container/matroska-end.ts";
import { lastOggPage } from "../../container/ogg.ts";

// An encoder fills up its last packet, and notes how much of that is not to be played. mediabunny drops the note, and a loop
// would then have a gap.

/** From the start of a page. */
const OGG = { position: 6, checksum: 22 };
/** In samples: Opus's longest packet has 5,760, and Vorbis's 4,096. */
const MAX_OGG_TRIM = 8192n;
/** From the encoder's name. The delay and the padding have 12 bits each. */
const LAME = { delayAndPadding: 21, checksum: 34, size: 36 };
const XING_FILE_SIZE = 12;
/** With Xing's fields, the encoder's tag, and zeros up to the next frame. */
const INFO_FRAME = /^((\xff.{12,35})(?:Xing|Info)\0\0\0..{108,112})(?:LAME|Lav[cf]).{32}\0*(?=\xff)/s;

const TRIMS = new Map([
  [".ogg", trimOgg],
  [".mp3", trimMp3],
  [".webm", copyDiscardPadding],
]);

/** Gives a copy of one track of sound the end that its original has. In an MP4, the edit list does that. */
export async function copyEndTrim(original: MediaFile, path: string, format: OutputFormat): Promise<void> {
  const trim = TRIMS.get(format.fileExtension);
  if (!trim) return;
  await using copy = await MediaFile.open(path, "r+");
  await trim(original, copy);
}

async function trimOgg(original: MediaFile, copy: MediaFile): Promise<void> {
  const [from, to] = [await lastOggPage(original), await lastOggPage(copy)];
  if (!from || to?.end !== copy.end) return;
  const page = await copy.slice(to);
  const end = (await original.slice(from)).readBigInt64LE(OGG.position);
  const trim = page.readBigInt64LE(OGG.position) - end;
  // A stream that was joined halfway counts from elsewhere.
  if (trim <= 0 || trim > MAX_OGG_TRIM) return;
  page.writeBigInt64LE(end, OGG.position);
  page.writeInt32LE(0, OGG.checksum);
  page.writeInt32LE(oggChecksum(page), OGG.checksum);
  await copy.write(to.start, page);
}

async function trimMp3(original: MediaFile, copy: MediaFile): Promise<void> {
  const [sent, made] = [await infoFrameOf(original), await infoFrameOf(copy)];
  if (!sent || !made) return;
  const { xing, lame } = made;
  const frame = sent.bytes.length < lame + LAME.size ? made.bytes : made.bytes.subarray(0, sent.bytes.length);
  const spare = made.bytes.length - frame.length;
  if (spare > 0) {
    // mediabunny gives it the bit rate of the frame after it, which can make a short sound heavier by a thirtieth.
    sent.bytes.copy(frame, 2, 2, 3);
    frame.writeUInt32BE(copy.end - spare, xing + XING_FILE_SIZE);
  }
  frame.writeUIntBE(
    sent.bytes.readUIntBE(sent.lame + LAME.delayAndPadding, 3),
    lame + LAME.delayAndPadding,
    3,
  );
  frame.writeUInt16BE(lameChecksum(frame.subarray(0, lame + LAME.checksum)), lame + LAME.checksum);
  await copy.write(0, frame);
  if (spare > 0) await copy.cut({ start: frame.length, end: made.bytes.length });
}

/** An MP3's first frame, where that describes the file and holds no sound, and where its two parts begin. */
async function infoFrameOf(
  file: MediaFile,
): Promise<{ bytes: Buffer; xing: number; lame: number } | undefined> {
  const head = await file.read(await afterFirstTags(file), 2 * KiB);
  const [whole, beforeLame, beforeXing] = INFO_FRAME.exec(head.toString("latin1")) ?? [];
  if (!whole || !beforeLame || !beforeXing) return undefined;
  return { bytes: head.subarray(0, whole.length), xing: beforeXing.length, lame: beforeLame.length };
}

/** A CRC-32 that takes each byte's high bit first, unlike zlib's. */
function oggChecksum(bytes: Buffer): number {
  let sum = 0;
  for (const byte of bytes) {
    sum ^= byte << 24;
    for (let bit = 0; bit < 8; bit++) sum = (sum << 1) ^ (sum < 0 ? 0x04c1_1db7 : 0);
  }
  return sum;
}

/** CRC-16/ARC. */
function lameChecksum(bytes: Buffer): number {
  let sum = 0;
  for (const byte of bytes) {
    sum ^= byte;
    for (let bit = 0; bit < 8; bit++) sum = (sum >> 1) ^ (sum & 1 ? 0xa001 : 0);
  }
  return sum;
}
