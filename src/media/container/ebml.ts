import type { MediaFile, Span } from "./file.ts";

// The elements that Matroska and WebM are made of.

/** The element that holds all others. */
export const SEGMENT = 0x1853_8067;

/** An id of up to 4 bytes, and a length of up to 8. */
const HEADER_SIZE = 12;
/** Of one parent. The list of tracks is among a file's first few. */
const MAX_ELEMENTS = 256;

/** As a span, it is its content. Its header begins at `offset`. */
export interface Element extends Span {
  id: number;
  offset: number;
}

/** Ids and lengths give their own width by their leading zeros. A length of all ones means "to the end". */
function parseHeader(header: Buffer, offset: number, parentEnd: number): Element | undefined {
  const widthAt = (at: number): number => Math.clz32(header[at] ?? 0) - 23;
  const idWidth = widthAt(0);
  const width = widthAt(idWidth);
  if (idWidth > 4 || width > 8 || idWidth + width > header.length) return undefined;
  const unknown = (1n << BigInt(7 * width)) - 1n;
  const length = BigInt(`0x${header.toString("hex", idWidth, idWidth + width)}`) & unknown;
  const start = offset + idWidth + width;
  const end = length === unknown ? parentEnd : start + Number(length);
  return { id: header.readUIntBE(0, idWidth), offset, start, end };
}

export async function findInFile(file: MediaFile, parent: Span, id: number): Promise<Element | undefined> {
  for (let at = parent.start, count = 0; at < parent.end && count < MAX_ELEMENTS; count++) {
    const element = parseHeader(await file.read(at, HEADER_SIZE), at, parent.end);
    if (!element || element.id === id) return element;
    at = element.end;
  }
  return undefined;
}

/** The last element with one of some ids. */
export async function lastInFile(
  file: MediaFile,
  parent: Span,
  ...ids: number[]
): Promise<Element | undefined> {
  let last: Element | undefined;
  for (let at = parent.start; at < parent.end; ) {
    const element = parseHeader(await file.read(at, HEADER_SIZE), at, parent.end);
    if (!element) break;
    if (ids.includes(element.id)) last = element;
    at = element.end;
  }
  return last;
}

/** The contents of all the elements at a path. */
export function allIn(bytes: Buffer, ...[id, ...rest]: number[]): Buffer[] {
  if (id === undefined) return [bytes];
  const found: Buffer[] = [];
  for (let at = 0, count = 0; at < bytes.length && count < MAX_ELEMENTS; count++) {
    const element = parseHeader(bytes.subarray(at, at + HEADER_SIZE), at, bytes.length);
    if (!element) break;
    if (element.id === id) found.push(...allIn(bytes.subarray(element.start, element.end), ...rest));
    at = element.end;
  }
  return found;
}
