import { MiB } from "../../base/units.ts";
import { uintBytes } from "../bytes.ts";
import { makeBox } from "./boxes.ts";
import { allIn, findInFile, SEGMENT } from "./ebml.ts";
import type { MediaFile } from "./file.ts";
import { DISPLAY_BOXES } from "./mp4.ts";
import type { ListedTrack, Outline, TrackKind } from "./outline.ts";

const ID = {
  tracks: 0x1654_ae6b,
  trackEntry: 0xae,
  type: 0x83,
  isDefault: 0x88,
  encryption: [0x6d80, 0x6240, 0x5035],
  colour: [0xe0, 0x55b0],
  lightLevels: [0x55bc, 0x55bd],
  mastering: 0x55d0,
  /** x and y of green, blue, red and white: the order in which MP4 has them. */
  chromaticities: [0x55d3, 0x55d4, 0x55d5, 0x55d6, 0x55d1, 0x55d2, 0x55d7, 0x55d8],
  luminances: [0x55d9, 0x55da],
  mapping: 0x41e4,
  mappingType: 0x41e7,
  mappingData: 0x41ed,
};

const KINDS = new Map<number | undefined, TrackKind>([
  [1, "picture"],
  [2, "sound"],
]);

const MAX_TRACKS_SIZE = MiB;

export function startsLikeMatroska(head: Buffer): boolean {
  return head.toString("hex", 0, 4) === "1a45dfa3";
}

export async function outlineMatroska(file: MediaFile): Promise<Outline> {
  const { endsEarly, entries } = await readTrackList(file);
  const tracks = entries?.flatMap((entry) => listTrack(entry) ?? []);
  return { endsEarly, tracks, statesLength: tracks !== undefined && tracks.length === entries?.length };
}

export async function matroskaTrackKinds(file: MediaFile): Promise<TrackKind[]> {
  const { entries = [] } = await readTrackList(file);
  return entries.flatMap((entry) => KINDS.get(integerIn(entry, ID.type)) ?? []);
}

async function readTrackList(file: MediaFile): Promise<{ endsEarly: boolean; entries?: Buffer[] }> {
  const segment = await findInFile(file, file, SEGMENT);
  const list = segment && (await findInFile(file, segment, ID.tracks));
  const endsEarly = segment !== undefined && segment.end > file.end;
  if (!list || list.end - list.start > MAX_TRACKS_SIZE) return { endsEarly };
  return { endsEarly, entries: allIn(await file.slice(list), ID.trackEntry) };
}

function listTrack(entry: Buffer): ListedTrack | undefined {
  const kind = KINDS.get(integerIn(entry, ID.type));
  return (
    kind && {
      kind,
      isDefault: integerIn(entry, ID.isDefault) !== 0,
      isEncrypted: allIn(entry, ...ID.encryption).length > 0,
      displayBoxes: [...allIn(entry, ...ID.colour).flatMap(hdrBoxes), ...dolbyBoxes(entry)],
    }
  );
}

function hdrBoxes(colour: Buffer): Buffer[] {
  const levels = ID.lightLevels.map((id) => integerIn(colour, id) ?? 0);
  const displays = allIn(colour, ID.mastering).map((display) =>
    makeBox(
      "mdcv",
      ...ID.chromaticities.map((id) => clampedBytes(floatIn(display, id) * 50_000, 2)),
      ...ID.luminances.map((id) => clampedBytes(floatIn(display, id) * 10_000, 4)),
    ),
  );
  const hasLevels = levels.some((level) => level > 0);
  return hasLevels
    ? [...displays, makeBox("clli", ...levels.map((level) => clampedBytes(level, 2)))]
    : displays;
}

/** Matroska holds Dolby Vision's configuration as the MP4 box that it would be. */
function dolbyBoxes(entry: Buffer): Buffer[] {
  return allIn(entry, ID.mapping).flatMap((mapping) => {
    const name = allIn(mapping, ID.mappingType)[0]?.toString("latin1") ?? "";
    return DISPLAY_BOXES.includes(name) ? makeBox(name, ...allIn(mapping, ID.mappingData)) : [];
  });
}

function integerIn(parent: Buffer, id: number): number | undefined {
  return allIn(parent, id)[0]?.reduce((value, byte) => value * 256 + byte, 0);
}

function floatIn(parent: Buffer, id: number): number {
  const [bytes] = allIn(parent, id);
  if (bytes?.length === 4) return bytes.readFloatBE();
  return bytes?.length === 8 ? bytes.readDoubleBE() : 0;
}

function clampedBytes(value: number, width: number): Buffer {
  return uintBytes(Math.min(Math.max(Math.round(value) || 0, 0), 256 ** width - 1), width);
}
