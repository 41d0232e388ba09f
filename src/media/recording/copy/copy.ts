import { MPEG_TS } from "mediabunny";
import { isDiskFull } from "../../../base/errors.ts";
import { KiB } from "../../../base/units.ts";
import type { TrackKind } from "../../container/outline.ts";
import { refuseCutShort, refuseEmpty, refuseEncrypted } from "../../refusals.ts";
import { type Cleaned, notPlayedEverywhere } from "../recording.ts";
import { checkCopy } from "./check.ts";
import { CopyError } from "./copy-error.ts";
import { isReadable, mainTracks } from "./describe.ts";
import { copyEndTrim } from "./end-trim.ts";
import { chooseFormat, holds, typeOf } from "./format.ts";
import type { SurveyedTrack } from "./packets.ts";
import type { ReadableTrack, Source, Track } from "./source.ts";
import { survey } from "./survey.ts";
import { writeTracks } from "./write.ts";

/** mediabunny copies these, and no browser plays them. */
const UNPLAYABLE = /^(prores|dts|truehd|pcm-f64)/;
/** Only some browsers play these, in whichever container. */
const DOLBY = /^e?ac3/;

export interface CopyOptions {
  /** The last frame stays until the picture has lasted for so many seconds. */
  pictureLength?: number;
  /** Whether to fail at once on a codec that will be converted anyway. Copying a long film would use up the time for that. */
  mustPlay?: boolean;
}

/** Writes the picture and sound to a new container, with no tags, user data or other tracks. Then it checks the copy. */
export async function copyTracks(source: Source, path: string, options: CopyOptions = {}): Promise<Cleaned> {
  const { pictureLength, mustPlay } = options;
  // Before anything else, since neither mediabunny nor ffmpeg says so when it fails on one.
  if (source.outline.tracks?.some(({ isEncrypted }) => isEncrypted)) throw refuseEncrypted();
  const sourceFormat = await source.input.getFormat();
  // mediabunny passes over the streams that it does not know, and nothing else here lists them.
  if (sourceFormat === MPEG_TS) throw new CopyError("This server cannot copy a transport stream.");
  const all = (await source.tracks()).map((track) =>
    pictureLength && track.kind === "picture"
      ? { ...track, end: track.start + pictureLength, shownUntil: undefined }
      : track,
  );
  const main = await mainTracks(all);
  if (main.length === 0) throw refuseEmpty();
  for (const track of main) await requireReadable(track);
  const codecs = await Promise.all(main.map(({ reader }) => reader?.getCodec()));
  const kindIn = (names: RegExp): TrackKind | undefined =>
    main.find((_, index) => names.test(codecs[index] ?? ""))?.kind;
  const unplayable = kindIn(UNPLAYABLE);
  const toConvert = mustPlay && (unplayable ?? kindIn(DOLBY));
  if (toConvert) throw new CopyError(notPlayedEverywhere(toConvert), toConvert);
  const format = await chooseFormat(sourceFormat, main as ReadableTrack[]);

  const tracks: SurveyedTrack[] = [];
  for (const track of new Set([...main, ...all]) as Set<ReadableTrack>) {
    if ((await isReadable(track)) && (await holds(format, track)))
      tracks.push({ ...track, survey: await survey(track) });
    else if (main.includes(track)) throw unknownFormat(track);
  }
  await requireAllRead(source, tracks, all);

  const copy = async (kept: SurveyedTrack[]): Promise<Cleaned> => {
    const origin = Math.min(...kept.map(({ start }) => start));
    const counts = await writeTracks(kept, { format, path, origin });
    if (kept.length === 1 && kept[0]?.kind === "sound") await copyEndTrim(source.file, path, format);
    const expected = kept.map((track, index) => ({ ...track, written: counts[index] ?? 0 }));
    const recording = await checkCopy(path, expected, origin);
    return { ...recording, type: typeOf(format, recording.picture !== undefined), unplayable };
  };
  return copy(tracks).catch((error: unknown) => {
    if (tracks.length === main.length || isDiskFull(error)) throw error;
    // A spare track that spoils the copy is left out of it.
    return copy(tracks.slice(0, main.length));
  });
}

async function requireReadable(track: Track): Promise<void> {
  if (track.isSpliced)
    throw new CopyError(`The recording's ${track.kind} is made of several parts.`, track.kind);
  if (!(await isReadable(track))) throw unknownFormat(track);
}

function unknownFormat({ kind }: Track): CopyError {
  return new CopyError(`The recording's ${kind} is in a format that this server cannot copy.`, kind);
}

/** mediabunny stops without a word at what it cannot read, so what it found is held against the container's account. */
async function requireAllRead(
  { input, outline }: Source,
  tracks: SurveyedTrack[],
  all: Track[],
): Promise<void> {
  const lacksPackets = ({ kind, packets = 0, survey }: SurveyedTrack): boolean =>
    kind === "picture" && survey.packets < packets;
  const bytes = tracks.reduce((sum, { survey }) => sum + survey.bytes, 0);
  const hasAllBytes =
    outline.packetBytes === undefined ? undefined : bytes > 0.9 * outline.packetBytes - 4 * KiB;
  const stated = outline.statesLength ? await input.getDurationFromMetadata() : null;
  const hasAllTime = stated ? Math.max(...all.map(({ end }) => end)) > 0.95 * stated - 0.5 : undefined;
  if (hasAllBytes && hasAllTime === false) throw refuseCutShort();
  if (tracks.some(lacksPackets) || (hasAllTime ?? hasAllBytes) === false)
    throw new CopyError("This server cannot copy all that the recording holds.");
}
