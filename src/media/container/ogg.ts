import { KiB, MiB } from "../../base/units.ts";
import { hasText } from "../bytes.ts";
import type { MediaFile, Span } from "./file.ts";
import type { Outline, TrackKind } from "./outline.ts";

const SIGNATURE = "OggS\0";
const MAX_PAGE_SIZE = 64 * KiB;
const HEADER_SIZE = 27;
const FIRST_OF_STREAM = 2;

/** How each codec's first packet begins, after a byte that some of them have. */
const CODECS: [RegExp, TrackKind][] = [
  [/^.?(vorbis|OpusHead|FLAC|Speex)/s, "sound"],
  [/^.?(theora|OVP80|BBCD|video)/s, "picture"],
];

export function startsLikeOgg(head: Buffer): boolean {
  return hasText(head, SIGNATURE);
}

export async function outlineOgg(file: MediaFile): Promise<Outline> {
  const firsts = firstPages(await file.read(0, MAX_PAGE_SIZE));
  const last = await lastOggPage(file);
  const isSpliced = await beginsAgain(file, firsts.at(-1)?.end ?? file.end);
  const tracks = kindsOf(firsts).map((kind) => ({ kind, isDefault: true, isSpliced }));
  return { endsEarly: last !== undefined && last.end > file.end, tracks };
}

/** Where the last page lies, by its own account. */
export async function lastOggPage(file: MediaFile): Promise<Span | undefined> {
  const from = Math.max(0, file.end - MAX_PAGE_SIZE);
  const tail = await file.read(from, file.end - from + HEADER_SIZE);
  const at = tail.lastIndexOf(SIGNATURE);
  const page = pageAt(tail, at);
  return page && { start: from + at, end: from + page.end };
}

export function oggTrackKinds(head: Buffer): TrackKind[] {
  return kindsOf(firstPages(head));
}

/** Every stream has a short page of its own at the start of the file. */
function firstPages(head: Buffer): Page[] {
  const pages: Page[] = [];
  for (let page = pageAt(head, 0); page?.isFirst; page = pageAt(head, page.end)) pages.push(page);
  return pages;
}

function kindsOf(firsts: Page[]): TrackKind[] {
  return firsts.flatMap(({ opening }) => CODECS.find(([pattern]) => pattern.test(opening))?.[1] ?? []);
}

/** Whether another stream begins further on, as where files were joined end to end, or radio was recorded. */
async function beginsAgain(file: MediaFile, from: number): Promise<boolean> {
  // A first page, at time 0.
  const opening = Buffer.concat([Buffer.from(SIGNATURE), Buffer.of(FIRST_OF_STREAM), Buffer.alloc(8)]);
  for (let start = from; start < file.end; start += MiB)
    if ((await file.slice({ start, end: start + MiB + opening.length })).includes(opening)) return true;
  return false;
}

interface Page {
  isFirst: boolean;
  /** The first bytes of its content. */
  opening: string;
  end: number;
}

function pageAt(bytes: Buffer, at: number): Page | undefined {
  if (at < 0 || at + HEADER_SIZE > bytes.length || !startsLikeOgg(bytes.subarray(at))) return undefined;
  const start = at + HEADER_SIZE + bytes.readUInt8(at + HEADER_SIZE - 1);
  return {
    isFirst: (bytes.readUInt8(at + 5) & FIRST_OF_STREAM) !== 0,
    opening: bytes.toString("latin1", start, start + 9),
    end: bytes.subarray(at + HEADER_SIZE, start).reduce((end, length) => end + length, start),
  };
}
