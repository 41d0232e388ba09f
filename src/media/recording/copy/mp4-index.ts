import { cleanConfiguration } from "../../codec/configuration.ts";
import { allIn, boxesIn, firstAtPath, firstIn, makeBox, rewriteAt } from "../../container/boxes.ts";
import { MediaFile } from "../../container/file.ts";
import { afterDates, fieldAfterDates, PICTURE_FIELDS_SIZE, SAMPLE_TABLE } from "../../container/mp4.ts";
import type { ListedTrack } from "../../container/outline.ts";

/** Room is reserved by the packet, at some 40 bytes each. This many more make room for what is added here. */
export const INDEX_ROOM_IN_PACKETS = 32;

const NORMAL_RATE = 0x1_0000;

/**
 * Adds to an MP4's index what mediabunny leaves out: how each picture is to be displayed, and where each track
 * ends. The index grows into the free space behind it, so no packet moves.
 */
export async function completeIndex(path: string, tracks: ListedTrack[], origin: number): Promise<void> {
  await using file = await MediaFile.open(path, "r+");
  const [moov, free] = [await firstAtPath(file, "moov"), await firstAtPath(file, "free")];
  if (!moov || free?.offset !== moov.end) throw new Error("the index has no room behind it");
  const written = await file.slice(moov);
  const scale = fieldAfterDates(firstIn(written, "mvhd"));
  const left = [...tracks];
  const content = rewriteAt(written, ["trak"], (trak) => {
    const track = left.shift();
    const displayed = track?.kind === "picture" ? withDisplayBoxes(trak, track) : trak;
    return endingAt(
      displayed,
      Math.round(((track?.shownUntil ?? Number.POSITIVE_INFINITY) - origin) * scale),
    );
  });
  const longest = Math.max(...allIn(content, "trak", "tkhd").map((tkhd) => lengthField(tkhd, 8).get()));
  for (const mvhd of allIn(content, "mvhd")) lengthField(mvhd, 4).set(longest);

  const index = makeBox("moov", content);
  const room = free.end - moov.offset - index.length - makeBox("free").length;
  if (room < 0) throw new Error("the index has outgrown its room");
  await file.write(moov.offset, Buffer.concat([index, makeBox("free", Buffer.alloc(room))]));
}

function withDisplayBoxes(trak: Buffer, { displayBoxes = [], dolbyName }: ListedTrack): Buffer {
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

/** Hides what lies past a time: the rest of a packet of sound, and later frames that shown ones are decoded from. */
function endingAt(trak: Buffer, ticks: number): Buffer {
  const length = lengthField(firstIn(trak, "tkhd") as Buffer, 8);
  const excess = length.get() - ticks;
  if (excess <= 0) return trak;
  length.set(ticks);
  const list = firstIn(trak, "edts", "elst");
  if (list) {
    const width = list[0] === 1 ? 8 : 4;
    const last = numberAt(list, list.length - 2 * width - 4, width);
    last.set(last.get() - excess);
    return trak;
  }
  // Version 1, with one entry that starts at 0.
  const single = Buffer.alloc(28).fill(1, 0, 1).fill(1, 7, 8);
  numberAt(single, 8, 8).set(ticks);
  single.writeUInt32BE(NORMAL_RATE, 24);
  return Buffer.concat(
    boxesIn(trak).flatMap(({ name, whole }) =>
      name === "tkhd" ? [whole, makeBox("edts", makeBox("elst", single))] : whole,
    ),
  );
}

interface NumberField {
  get(): number;
  set(value: number): void;
}

/** The length in `mvhd` or `tkhd`, which lies so many bytes after the dates. */
function lengthField(header: Buffer, distance: number): NumberField {
  return numberAt(header, afterDates(header) + distance, header[0] === 1 ? 8 : 4);
}

/** Of eight bytes, the low six are all that a number can need. */
function numberAt(bytes: Buffer, at: number, width: 4 | 8): NumberField {
  const [start, size] = width === 8 ? [at + 2, 6] : [at, 4];
  return {
    get: () => bytes.readUIntBE(start, size),
    set: (value) => void bytes.writeUIntBE(value, start, size),
  };
}
