import { MiB } from "../../base/units.ts";
import { hasText } from "../bytes.ts";
import {
  allIn,
  type Box,
  boxesAtPath,
  boxesIn,
  boxesInFile,
  endsInsideBox,
  firstAtPath,
  firstIn,
} from "./boxes.ts";
import type { MediaFile } from "./file.ts";
import { type ListedTrack, limitTracks, type Outline, type TrackKind } from "./outline.ts";

/** A day of video has a smaller index. */
export const MAX_INDEX_SIZE = 128 * MiB;
/** The fields of a picture's sample entry, which its boxes follow. */
export const PICTURE_FIELDS_SIZE = 78;
export const SAMPLE_TABLE = ["mdia", "minf", "stbl"];

/** What a player needs beside the codec's own configuration: Dolby Vision, HDR, alpha, framing, stereo and 360°. */
export const DISPLAY_BOXES = [
  ...["dvcC", "dvvC", "dvwC", "hvcE", "avcE"],
  ...["mdcv", "clli", "amve", "cclv", "SmDm", "CoLL", "gama"],
  ...["almo", "pasp", "clap", "fiel", "chrm"],
  ...["lhvC", "vexu", "hfov", "st3d", "sv3d"],
];

/** Dolby Vision's names for streams that nothing else can show rightly, with the codecs that they are in. */
export const DOLBY_NAMES = new Map([
  ["dvh1", "hvc1"],
  ["dvhe", "hev1"],
  ["dva1", "avc1"],
  ["dvav", "avc3"],
  ["dav1", "av01"],
]);

const HANDLERS = new Map<string, TrackKind>([
  ["vide", "picture"],
  ["soun", "sound"],
]);

export function startsLikeMp4(head: Buffer): boolean {
  return ["ftyp", "moov", "mdat", "free", "skip", "wide", "pnot"].includes(head.toString("latin1", 4, 8));
}

/** The kinds of a movie's tracks. It reads a few headers only. */
export async function mp4TrackKinds(file: MediaFile): Promise<TrackKind[]> {
  const kinds: (TrackKind | undefined)[] = [];
  for await (const { start } of boxesAtPath(file, ["moov", "trak", "mdia", "hdlr"]))
    kinds.push(kindOf(await file.read(start, 12)));
  return kinds.filter((kind) => kind !== undefined);
}

/** Whether a movie has all its packets in fragments, and none in its index. */
export async function isFragmented(file: MediaFile): Promise<boolean> {
  if (!(await firstAtPath(file, "moov", "mvex"))) return false;
  for await (const { start } of boxesAtPath(file, ["moov", "trak", ...SAMPLE_TABLE, "stsz"]))
    if ((await file.read(start, 12)).readUInt32BE(8) > 0) return false;
  return true;
}

export async function outlineMp4(file: MediaFile): Promise<Outline> {
  const endsEarly = await endsInsideBox(file);
  for await (const place of boxesInFile(file)) {
    if (place.name !== "moov" || place.end > file.end) continue;
    if (place.end - place.start > MAX_INDEX_SIZE) break;
    const moov = await file.slice(place);
    const traks = allIn(moov, "trak").filter((trak) => kindOf(firstIn(trak, "mdia", "hdlr")));
    // Each is looked up among all the others.
    limitTracks(traks.length);
    const positionOf = (part: Buffer): number => place.start + part.byteOffset - moov.byteOffset;
    return {
      endsEarly: endsEarly || traks.some((trak) => lastChunkOf(trak) >= file.end),
      tracks: traks.flatMap((trak) => listTrack(moov, trak) ?? []),
      synonyms: traks
        .flatMap(sampleEntriesOf)
        .flatMap(synonymsIn)
        .map(([part, name]) => ({ position: positionOf(part), name })),
    };
  }
  return { endsEarly };
}

export function kindOf(hdlr: Buffer | undefined): TrackKind | undefined {
  return HANDLERS.get(hdlr?.toString("latin1", 8, 12) ?? "");
}

/** Where the field after the two dates lies in `mvhd`, `tkhd` and `mdhd`: a time scale, or a track's id. */
export function afterDates(header: Buffer): number {
  return header[0] === 1 ? 20 : 12;
}

export function fieldAfterDates(header: Buffer | undefined): number {
  return header?.readUInt32BE(afterDates(header)) ?? 0;
}

export function sampleEntriesOf(trak: Buffer): Box[] {
  return boxesIn(firstIn(trak, ...SAMPLE_TABLE, "stsd")?.subarray(8) ?? Buffer.alloc(0));
}

export function isEncryptedEntry({ name }: Box): boolean {
  return ["encv", "enca", "drms", "drmi", "aavd"].includes(name);
}

/** The position of the last run of a track's packets. */
function lastChunkOf(trak: Buffer): number {
  const [short, long] = ["stco", "co64"].map((name) => firstIn(trak, ...SAMPLE_TABLE, name)?.subarray(8));
  if (long?.length) return Number(long.readBigUInt64BE(long.length - 8));
  return short?.length ? short.readUInt32BE(short.length - 4) : 0;
}

function synonymsIn({ name, whole, content }: Box): [part: Buffer, name: string][] {
  const plainName = DOLBY_NAMES.get(name);
  // Some Android phones write `nclx` without its last byte, which makes it `nclc`.
  const colours = allIn(content.subarray(PICTURE_FIELDS_SIZE), "colr").filter(({ length }) => length === 10);
  const synonyms = colours.map((colr): [Buffer, string] => [colr, "nclc"]);
  return plainName ? [...synonyms, [whole.subarray(4), plainName]] : synonyms;
}

function listTrack(moov: Buffer, trak: Buffer): ListedTrack | undefined {
  const kind = kindOf(firstIn(trak, "mdia", "hdlr"));
  const header = firstIn(trak, "tkhd");
  const entries = sampleEntriesOf(trak);
  const [entry] = entries;
  if (!kind || !header || !entry) return undefined;
  const hasFragments = firstIn(moov, "mvex") !== undefined;
  const parts = shownParts(moov, trak);
  return {
    kind,
    isDefault: (header.readUInt8(3) & 1) === 1,
    isEncrypted: isEncryptedEntry(entry),
    isChapterArt: allIn(moov, "trak", "tref", "chap").flatMap(wordsOf).includes(fieldAfterDates(header)),
    packets: hasFragments ? undefined : firstIn(trak, ...SAMPLE_TABLE, "stsz")?.readUInt32BE(8),
    shownFrom: parts[0]?.from,
    // An index that fragments follow was written before their length was known.
    shownUntil: hasFragments ? undefined : parts.at(-1)?.until,
    isSpliced: parts.length > 1 || parts.some(({ rate }) => rate !== 1) || changesFormat(trak, entries),
    changesSpeed: parts.some(({ rate }) => rate !== 1 && rate !== 0),
    displayBoxes: kind === "picture" ? displayBoxesOf(entry) : undefined,
    dolbyName: DOLBY_NAMES.has(entry.name) ? entry.name : undefined,
  };
}

function displayBoxesOf(entry: Box): Buffer[] {
  const isCodedColour = ({ name, content }: Box): boolean =>
    name === "colr" && content.length === 11 && hasText(content, "nclx");
  return boxesIn(entry.content.subarray(PICTURE_FIELDS_SIZE))
    .filter((box) => DISPLAY_BOXES.includes(box.name) || isCodedColour(box))
    .map(({ whole }) => Buffer.from(whole));
}

/** Clips that were joined without re-encoding each keep their own codec configuration. */
function changesFormat(trak: Buffer, entries: Box[]): boolean {
  if (entries.length === 1) return false;
  const chunks = wordsOf(firstIn(trak, ...SAMPLE_TABLE, "stsc")?.subarray(8) ?? Buffer.alloc(0));
  const used = new Set(chunks.filter((_, index) => index % 3 === 2));
  return new Set([...used].map((number) => entries[number - 1]?.whole.toString("latin1"))).size > 1;
}

/** A stretch of a track that is shown, in seconds: from where in the track, and over what time in the movie. */
interface Part {
  source: number;
  from: number;
  until: number;
  rate: number;
}

export function shownParts(moov: Buffer, trak: Buffer): Part[] {
  const list = firstIn(trak, "edts", "elst");
  if (!list) return [];
  const movieScale = fieldAfterDates(firstIn(moov, "mvhd")) || 1;
  const trackScale = fieldAfterDates(firstIn(trak, "mdia", "mdhd")) || 1;
  const width = list[0] === 1 ? 8 : 4;
  const parts: Part[] = [];
  for (let at = 8, time = 0; at + 2 * width + 4 <= list.length; at += 2 * width + 4) {
    const length = Number(width === 8 ? list.readBigUInt64BE(at) : list.readUInt32BE(at)) / movieScale;
    const source = Number(width === 8 ? list.readBigInt64BE(at + 8) : list.readInt32BE(at + 4)) / trackScale;
    const rate = list.readInt32BE(at + 2 * width) / 0x1_0000;
    // A length of 0 means "to the end", and an entry that starts at -1 is a pause.
    const part = { source, from: time, until: length === 0 ? Number.POSITIVE_INFINITY : time + length, rate };
    const last = parts.at(-1);
    if (last && continues(part, last)) last.until = part.until;
    else if (source >= 0) parts.push(part);
    time += length;
  }
  return parts;
}

function continues(part: Part, last: Part): boolean {
  const drift = part.source - last.source - (part.from - last.from);
  return part.source >= 0 && part.from === last.until && part.rate === last.rate && Math.abs(drift) < 0.005;
}

function wordsOf(bytes: Buffer): number[] {
  return Array.from({ length: bytes.length >> 2 }, (_, index) => bytes.readUInt32BE(4 * index));
}
