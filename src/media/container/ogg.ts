import { KiB } from "../../base/units.ts";
import type { MediaFile } from "./file.ts";
import type { ListedTrack, Outline, TrackKind } from "./outline.ts";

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
  return head.toString("latin1", 0, SIGNATURE.length) === SIGNATURE;
}

export async function outlineOgg(file: MediaFile): Promise<Outline> {
  const head = await file.read(0, MAX_PAGE_SIZE);
  const firsts: Page[] = [];
  for (let page = pageAt(head, 0); page?.isFirst; page = pageAt(head, page.end)) firsts.push(page);

  const tail = await file.slice({ start: Math.max(0, file.end - MAX_PAGE_SIZE), end: file.end });
  const last = pageAt(Buffer.concat([tail, Buffer.alloc(HEADER_SIZE)]), tail.lastIndexOf(SIGNATURE));
  // Files that were joined end to end, as recordings of radio are, finish in a stream that they did not begin with.
  const isSpliced = last !== undefined && !firsts.some(({ serial }) => serial === last.serial);
  const tracks = firsts.flatMap(({ opening }): ListedTrack[] => {
    const kind = CODECS.find(([pattern]) => pattern.test(opening))?.[1];
    return kind ? [{ kind, isDefault: true, isSpliced }] : [];
  });
  return { endsEarly: last !== undefined && last.end > tail.length, tracks };
}

interface Page {
  serial: number;
  isFirst: boolean;
  /** The first bytes of its content. */
  opening: string;
  end: number;
}

function pageAt(bytes: Buffer, at: number): Page | undefined {
  if (at < 0 || at + HEADER_SIZE > bytes.length || !startsLikeOgg(bytes.subarray(at))) return undefined;
  const start = at + HEADER_SIZE + bytes.readUInt8(at + HEADER_SIZE - 1);
  return {
    serial: bytes.readUInt32LE(at + 14),
    isFirst: (bytes.readUInt8(at + 5) & FIRST_OF_STREAM) !== 0,
    opening: bytes.toString("latin1", start, start + 9),
    end: bytes.subarray(at + HEADER_SIZE, start).reduce((end, length) => end + length, start),
  };
}
