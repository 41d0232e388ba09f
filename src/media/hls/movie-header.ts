import { cleanConfiguration } from "../codec/configuration.ts";
import { cleanerFor, type PacketCleaner } from "../codec/user-data.ts";
import { allIn, type Box, boxesIn, firstIn, makeBox, padWithFree } from "../container/boxes.ts";
import {
  afterDates,
  DISPLAY_BOXES,
  DOLBY_NAMES,
  fieldAfterDates,
  isEncryptedEntry,
  kindOf,
  PICTURE_FIELDS_SIZE,
  SAMPLE_TABLE,
  sampleEntriesOf,
} from "../container/mp4.ts";
import { refuseEncrypted } from "../refusals.ts";

/** The boxes that stay, by their parent. Every other one is freed. */
const NEEDED: Record<string, string[] | undefined> = {
  moov: ["mvhd", "trak", "mvex"],
  mvex: ["mehd", "trex"],
  trak: ["tkhd", "edts", "mdia"],
  edts: ["elst"],
  mdia: ["mdhd", "hdlr", "minf"],
  minf: ["vmhd", "smhd", "dinf", "stbl"],
  dinf: ["dref"],
  stbl: ["stsd", "stts", "ctts", "stsc", "stsz", "stco", "co64", "stss", "sgpd", "sbgp"],
  moof: ["mfhd", "traf"],
  traf: ["tfhd", "tfdt", "trun", "sdtp", "sgpd", "sbgp", "subs"],
};

/** By the box that configures each. */
const PICTURE_CODECS = new Map([
  ["avcC", "avc"],
  ["hvcC", "hevc"],
  ["av1C", "av1"],
  ["vpcC", "vp9"],
]);
const PICTURE_ENTRIES = [...DOLBY_NAMES.keys(), ...DOLBY_NAMES.values(), "vp08", "vp09"];
const PICTURE_BOXES = [...PICTURE_CODECS.keys(), ...DISPLAY_BOXES, "colr", "btrt"];
const SOUND_CODECS = ["esds", "dOps", "dfLa", "dac3", "dec3", "dac4", "ddts", "alac", "mhaC", "iacb", "pcmC"];
const SOUND_BOXES = [...SOUND_CODECS, "mhaP", "srat", "chnl", "chan", "SA3D", "btrt"];
const SOUND_FIELDS_SIZE = 28;

/** What the fragments of a track of picture or sound need to know from the header. */
export interface FragmentedTrack {
  cleaner: PacketCleaner | undefined;
  defaultSize: number;
}

/** Blanks, in place, all of a fragmented movie's header that playback can do without. It gives the tracks that stay, by id. */
export function blankMovieHeader(moov: Box): Map<number, FragmentedTrack> {
  const tracks = new Map<number, FragmentedTrack>();
  for (const trak of boxesIn(moov.content).filter(({ name }) => name === "trak")) {
    const kind = kindOf(firstIn(trak.content, "mdia", "hdlr"));
    const entries = sampleEntriesOf(trak.content);
    if (kind && entries.some(isEncryptedEntry)) throw refuseEncrypted();
    if (kind) {
      const [cleaner] = entries.map(kind === "picture" ? blankPictureEntry : blankSoundEntry);
      tracks.set(fieldAfterDates(firstIn(trak.content, "tkhd")), { cleaner, defaultSize: 0 });
    } else freeBox(trak);
  }
  for (const trex of allIn(moov.content, "mvex").flatMap(boxesIn)) {
    if (trex.name !== "trex") continue;
    const track = tracks.get(trex.content.readUInt32BE(4));
    if (track) track.defaultSize = trex.content.readUInt32BE(16);
    else freeBox(trex);
  }
  blankNamesAndDates(moov.content);
  freeUnneeded(moov);
  return tracks;
}

/** Frees every box below this one that playback does not need. */
export function freeUnneeded({ name, content }: Box): void {
  const needed = NEEDED[name];
  if (needed) for (const child of keepOnly(content, needed)) freeUnneeded(child);
}

/** Turns a box into free space of the same length. */
export function freeBox({ whole, content }: Box): void {
  whole.write("free", 4, "latin1");
  content.fill(0);
}

function keepOnly(bytes: Buffer, names: string[]): Box[] {
  const boxes = boxesIn(bytes);
  bytes.fill(
    0,
    boxes.reduce((end, { whole }) => end + whole.length, 0),
  );
  for (const box of boxes) if (!names.includes(box.name)) freeBox(box);
  return boxes.filter(({ name }) => names.includes(name));
}

function blankNamesAndDates(moov: Buffer): void {
  for (const path of [["mvhd"], ["trak", "tkhd"], ["trak", "mdia", "mdhd"]])
    for (const header of allIn(moov, ...path)) header.fill(0, 4, afterDates(header));
  for (const handler of allIn(moov, "trak", "mdia", "hdlr")) handler.fill(0, 12);
  for (const references of allIn(moov, "trak", ...SAMPLE_TABLE.slice(0, -1), "dinf", "dref"))
    for (const { content } of boxesIn(references.subarray(8))) content.fill(0, 4);
}

function blankPictureEntry({ name, content }: Box): PacketCleaner | undefined {
  // The maker's code, and the encoder's name.
  content.fill(0, 8, 24).fill(0, 42, 74);
  const boxes = keepOnly(content.subarray(PICTURE_FIELDS_SIZE), PICTURE_BOXES);
  const configuration = boxes.find((box) => PICTURE_CODECS.has(box.name));
  if (!configuration || !PICTURE_ENTRIES.includes(name)) throw new Error(`no cleaner for ${name}`);
  const cleaner = cleanerFor(PICTURE_CODECS.get(configuration.name) ?? "", configuration.content);
  boxes.forEach(blankConfiguration);
  return cleaner;
}

function blankSoundEntry({ name, content }: Box): undefined {
  content.fill(0, 12, 16);
  const boxes = keepOnly(content.subarray(SOUND_FIELDS_SIZE), SOUND_BOXES);
  if (!boxes.some((box) => SOUND_CODECS.includes(box.name))) throw new Error(`no cleaner for ${name}`);
  boxes.forEach(blankConfiguration);
}

/** What is taken out becomes a free box or, where it is too short for one, zeros at the end. */
function blankConfiguration({ name, whole, content }: Box): void {
  const cleaned = makeBox(name, cleanConfiguration(name, content));
  const padded = padWithFree(cleaned, whole.length);
  if (padded) padded.copy(whole);
  else cleaned.copy(content.fill(0), 0, makeBox(name).length);
}
