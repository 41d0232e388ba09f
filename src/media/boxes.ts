import { type FileHandle, open } from "node:fs/promises";

/** Even a day of fragmented video has fewer. */
const MAX_BOXES = 500_000;
const MAX_EDITS = 16;

/** A part of an MP4, MOV or HEIF file. Its content runs from `start` to `end`. */
interface Box {
  name: string;
  start: number;
  end: number;
}

async function readAt(file: FileHandle, position: number, length: number): Promise<Buffer> {
  return (await file.read(Buffer.alloc(length), 0, length, position)).buffer;
}

async function* boxesIn(file: FileHandle, parent: Omit<Box, "name">): AsyncIterable<Box> {
  for (let at = parent.start, count = 0; at + 8 <= parent.end && count < MAX_BOXES; count++) {
    const header = await readAt(file, at, 16);
    const isLong = header.readUInt32BE(0) === 1;
    const length = isLong ? Number(header.readBigUInt64BE(8)) : header.readUInt32BE(0);
    if (length < 8) return;
    yield { name: header.toString("latin1", 4, 8), start: at + (isLong ? 16 : 8), end: at + length };
    at += length;
  }
}

async function* boxesAt(
  file: FileHandle,
  parent: Omit<Box, "name">,
  [name, ...rest]: string[],
): AsyncIterable<Box> {
  for await (const box of boxesIn(file, parent)) {
    if (box.name === name) yield* rest.length === 0 ? [box] : boxesAt(file, box, rest);
  }
}

async function withFile<T>(
  path: string,
  use: (file: FileHandle, whole: Omit<Box, "name">) => Promise<T>,
): Promise<T> {
  const file = await open(path);
  try {
    return await use(file, { start: 0, end: (await file.stat()).size });
  } finally {
    await file.close();
  }
}

/** Whether the file ends inside its pictures or its index. Decoders do not mind, and make up what is missing. */
export function isCutShort(path: string): Promise<boolean> {
  return withFile(path, async (file, whole) => {
    for await (const { name, end } of boxesIn(file, whole)) {
      // Phones append data of their own that is no box, so only the boxes that matter are held to their length.
      if (end > whole.end) return ["mdat", "moov", "moof", "meta"].includes(name);
    }
    return false;
  });
}

/**
 * What a movie's edit lists say. Editors trim by listing the part to show, and leave the rest in the file.
 * `end` is in seconds, and 0 when no list gives one. `isSpliced` means that a track shows several parts.
 */
export function readEdits(path: string): Promise<{ end: number; isSpliced: boolean }> {
  return withFile(path, async (file, whole) => {
    const edits = { end: 0, isSpliced: false };
    let ticksPerSecond = 1;
    for await (const { start } of boxesAt(file, whole, ["moov", "mvhd"])) {
      const header = await readAt(file, start, 24);
      ticksPerSecond = header.readUInt32BE(header[0] === 1 ? 20 : 12) || 1;
    }
    for await (const { start } of boxesAt(file, whole, ["moov", "trak", "edts", "elst"])) {
      const list = await readAt(file, start, 8 + 20 * MAX_EDITS);
      const width = list[0] === 1 ? 8 : 4;
      const field = (at: number): number =>
        width === 8 ? Number(list.readBigInt64BE(at)) : list.readInt32BE(at);
      const offsets = Array.from(
        { length: Math.min(list.readUInt32BE(4), MAX_EDITS) },
        (_, i) => 8 + i * (2 * width + 4),
      );
      // An entry that starts at -1 is a pause, and shows no part of the track.
      edits.isSpliced ||= offsets.filter((at) => field(at + width) >= 0).length > 1;
      edits.end = Math.max(edits.end, offsets.reduce((sum, at) => sum + field(at), 0) / ticksPerSecond);
    }
    return edits;
  });
}
