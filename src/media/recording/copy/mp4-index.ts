import { cleanConfiguration } from "../../codec/configuration.ts";
import {
  allIn,
  boxesIn,
  firstAtPath,
  firstIn,
  makeBox,
  padWithFree,
  rewriteAt,
} from "../../container/boxes.ts";
import { MediaFile } from "../../container/file.ts";
import {
  afterDates,
  fieldAfterDates,
  PICTURE_FIELDS_SIZE,
  SAMPLE_TABLE,
  shownParts,
} from "../../container/mp4.ts";
import type { Track } from "./source.ts";

/** Room is reserved by the packet, at some 40 bytes each. This many more make room for what is added here. */
export const INDEX_ROOM_IN_PACKETS = 32;

/** Free space up to this share of a file is not worth moving all its packets for. */
const MAX_SPARE = 0.005;
const PAUSE = -1;
const NORMAL_RATE = 0x1_0000;

/**
 * Adds to an MP4's index what mediabunny leaves out: how each picture is to be displayed, and where each track
 * starts and ends. The index grows into the free space behind it, and what is left of that is given up.
 */
export async function completeIndex(path: string, tracks: Track[], origin: number): Promise<void> {
  await using file = await MediaFile.open(path, "r+");
  const [moov, free] = [await firstAtPath(file, "moov"), await firstAtPath(file, "free")];
  if (!moov || free?.offset !== moov.end) throw new Error("the index has no room behind it");
  const written = await file.slice(moov);
  const left = [...tracks];
  const content = rewriteAt(written, ["trak"], (trak) => {
    const track = left.shift() as Track;
    const displayed = track.kind === "picture" ? withDisplayBoxes(trak, track) : trak;
    return withEditList(
      written,
      displayed,
      track.start - origin,
      (track.shownUntil ?? Number.POSITIVE_INFINITY) - origin,
    );
  });
  const longest = Math.max(...allIn(content, "trak", "tkhd").map((tkhd) => lengthField(tkhd, 8).get()));
  for (const mvhd of allIn(content, "mvhd")) lengthField(mvhd, 4).set(longest);

  const index = makeBox("moov", content);
  const padded = padWithFree(index, free.end - moov.offset);
  if (!padded) throw new Error("the index has outgrown its room");
  const spare = padded.length - index.length;
  if (spare <= MAX_SPARE * file.end) return await file.write(moov.offset, padded);
  movePackets(index, -spare);
  await file.write(moov.offset, index);
  await file.cut({ start: free.end - spare, end: free.end });
}

function movePackets(index: Buffer, distance: number): void {
  for (const [name, width] of Object.entries({ stco: 4, co64: 8 })) {
    // Of eight bytes, a position needs the low six.
    const size = Math.min(width, 6);
    for (const table of allIn(index, "moov", "trak", ...SAMPLE_TABLE, name))
      for (let at = 8 + width - size; at < table.length; at += width)
        table.writeUIntBE(table.readUIntBE(at, size) + distance, at, size);
  }
}

function withDisplayBoxes(trak: Buffer, { displayBoxes = [], dolbyName }: Track): Buffer {
  const carried = boxesIn(Buffer.concat(displayBoxes));
  return rewriteAt(trak, [...SAMPLE_TABLE, "stsd"], (stsd) => {
    const entries = boxesIn(stsd.subarray(8)).map(({ name, content }) => {
      const own = boxesIn(content.subarray(PICTURE_FIELDS_SIZE));
      return makeBox(
        dolbyName ?? name,
        content.subarray(0, PICTURE_FIELDS_SIZE),
        ...own.filter((box) => !carried.some((other) => other.name === box.name)).map(({ whole }) => whole),
        ...carried.map((box) => makeBox(box.name, cleanConfiguration(box.name, box.content))),
      );
    });
    return Buffer.concat([stsd.subarray(0, 8), ...entries]);
  });
}

/** Gives a track an edit list that hides what is there only for the decoder's sake, before and after two times. */
function withEditList(moov: Buffer, trak: Buffer, from: number, until: number): Buffer {
  const movieScale = fieldAfterDates(firstIn(moov, "mvhd"));
  const trackScale = fieldAfterDates(firstIn(trak, "mdia", "mdhd"));
  const [written = { source: 0, from: 0 }] = shownParts(moov, trak);
  const length = lengthField(firstIn(trak, "tkhd") as Buffer, 8);
  const start = Math.round(Math.max(from, written.from) * movieScale);
  const end = Math.min(Math.round(until * movieScale), length.get());
  if (start === Math.round(written.from * movieScale) && end === length.get()) return trak;
  length.set(end);

  const source = Math.round((written.source + start / movieScale - written.from) * trackScale);
  const edits = [...(start > 0 ? [edit(start, PAUSE)] : []), edit(end - start, Math.max(source, 0))];
  const edts = makeBox("edts", makeBox("elst", Buffer.of(1, 0, 0, 0, 0, 0, 0, edits.length), ...edits));
  const others = boxesIn(trak).filter(({ name }) => name !== "edts");
  return Buffer.concat(others.flatMap(({ name, whole }) => (name === "tkhd" ? [whole, edts] : whole)));
}

/** An entry of version 1. */
function edit(length: number, source: number): Buffer {
  const entry = Buffer.alloc(20);
  entry.writeBigUInt64BE(BigInt(length));
  entry.writeBigInt64BE(BigInt(source), 8);
  entry.writeUInt32BE(NORMAL_RATE, 16);
  return entry;
}

/** The length in `mvhd` or `tkhd`, which lies so many bytes after the dates. Of eight bytes, a number needs the low six. */
function lengthField(header: Buffer, distance: number): { get(): number; set(value: number): void } {
  const at = afterDates(header) + distance;
  const [start, size] = header[0] === 1 ? [at + 2, 6] : [at, 4];
  return {
    get: () => header.readUIntBE(start, size),
    set: (value) => void header.writeUIntBE(value, start, size),
  };
}
