import type { MediaFile, Span } from "./file.ts";

/** Even a day of fragmented video has fewer. */
const MAX_BOXES = 500_000;
const HEADER_SIZE = 8;

/** A part of an MP4, MOV or HEIF file, where it lies. Its header is at `offset`, and its span is its content. */
export interface BoxPlace extends Span {
  name: string;
  offset: number;
}

/** A box in memory. Both buffers are views of its parent, so writing to them changes that in place. */
export interface Box {
  name: string;
  whole: Buffer;
  content: Buffer;
}

function parseHeader(header: Buffer, offset: number, parentEnd: number): BoxPlace | undefined {
  const stated = header.readUInt32BE(0);
  const isLong = stated === 1 && header.length >= 2 * HEADER_SIZE;
  const start = offset + (isLong ? 2 : 1) * HEADER_SIZE;
  // A length of 0 means "to the end".
  const end = stated === 0 ? parentEnd : offset + (isLong ? Number(header.readBigUInt64BE(8)) : stated);
  return end < start ? undefined : { name: header.toString("latin1", 4, 8), offset, start, end };
}

/** The boxes in a span of a file. The last may claim to reach past its end. */
export async function* boxesInFile(
  file: MediaFile,
  parent: Span = file,
  limit: number = MAX_BOXES,
): AsyncIterable<BoxPlace> {
  for (let at = parent.start, count = 0; at + HEADER_SIZE <= parent.end && count < limit; count++) {
    const box = parseHeader(await file.read(at, 2 * HEADER_SIZE), at, parent.end);
    if (!box) return;
    yield box;
    at = box.end;
  }
}

/** The boxes at a path. It looks at the first few of each level only, so it is quick on any file. */
export async function* boxesAtPath(
  file: MediaFile,
  [name, ...rest]: string[],
  parent: Span = file,
): AsyncIterable<BoxPlace> {
  for await (const box of boxesInFile(file, parent, 64)) {
    if (box.name !== name) continue;
    yield* rest.length === 0 ? [box] : boxesAtPath(file, rest, box);
    // Only tracks come in numbers.
    if (name !== "trak") return;
  }
}

export async function firstAtPath(file: MediaFile, ...path: string[]): Promise<BoxPlace | undefined> {
  for await (const box of boxesAtPath(file, path)) return box;
  return undefined;
}

/** The whole boxes that some bytes begin with. */
export function boxesIn(bytes: Buffer): Box[] {
  const boxes: Box[] = [];
  for (let at = 0; at + HEADER_SIZE <= bytes.length && boxes.length < MAX_BOXES; ) {
    const box = parseHeader(bytes.subarray(at, at + 2 * HEADER_SIZE), at, bytes.length);
    if (!box || box.end > bytes.length) break;
    boxes.push({
      name: box.name,
      whole: bytes.subarray(at, box.end),
      content: bytes.subarray(box.start, box.end),
    });
    at = box.end;
  }
  return boxes;
}

/** The contents of all the boxes at a path. */
export function allIn(bytes: Buffer | undefined, ...[name, ...rest]: string[]): Buffer[] {
  if (!bytes || name === undefined) return bytes ? [bytes] : [];
  return boxesIn(bytes).flatMap((box) => (box.name === name ? allIn(box.content, ...rest) : []));
}

export function firstIn(bytes: Buffer | undefined, ...path: string[]): Buffer | undefined {
  return allIn(bytes, ...path)[0];
}

export function makeBox(name: string, ...content: Buffer[]): Buffer {
  const box = Buffer.concat([Buffer.alloc(HEADER_SIZE), ...content]);
  box.writeUInt32BE(box.length);
  box.write(name, 4, "latin1");
  return box;
}

/** Some boxes, and a free one that brings them to a length. Nothing if there is no room for that. */
export function padWithFree(boxes: Buffer, length: number): Buffer | undefined {
  const room = length - boxes.length - HEADER_SIZE;
  return room < 0 ? undefined : Buffer.concat([boxes, makeBox("free", Buffer.alloc(room))]);
}

/** Some boxes again, with new content for each that lies at a path. */
export function rewriteAt(
  bytes: Buffer,
  [name, ...rest]: string[],
  change: (content: Buffer) => Buffer,
): Buffer {
  if (name === undefined) return change(bytes);
  return Buffer.concat(
    boxesIn(bytes).map((box) =>
      box.name === name ? makeBox(name, rewriteAt(box.content, rest, change)) : box.whole,
    ),
  );
}

/** Whether the file ends inside its pictures or its index. Decoders do not mind, and make up what is missing. */
export async function endsInsideBox(file: MediaFile): Promise<boolean> {
  for await (const { name, end } of boxesInFile(file)) {
    // Phones append data of their own that is no box, so only the boxes that matter are held to their length.
    if (end > file.end) return ["mdat", "moov", "moof", "meta"].includes(name);
  }
  return false;
}
