import { limitTracks, TRACK_KINDS, type TrackKind } from "../../container/outline.ts";
import type { Reach } from "../../facts.ts";
import { cannotClean, refuseEmpty } from "../../refusals.ts";
import type { Ffmpeg } from "../ffmpeg.ts";
import { type FfprobeResult, hasTimes, type Stream } from "../probe.ts";
import { reachOf } from "../reach.ts";
import { mainOf } from "../tracks.ts";
import { asH264, asTransparentVp9 } from "./encoding.ts";

/** The devices that a transcode is for play no others in an MP4. */
const OLDEST_SOUNDS = ["aac", "mp3"];
/** Packets can be copied out of these, which give every frame the time at which it is shown. */
const COPYABLE_CONTAINERS = ["mov", "matroska", "flv", "mpegts"];
const LOSSLESS = /^(pcm_[suf]\d|alac|flac|ape|wavpack|tta|wmalossless|truehd|mlp)/;
/** Pixels times seconds. Past a quarter of a minute of 720p, speed matters more than size. */
const MUCH_WORK = 1280 * 720 * 15;
/** The encoders refuse channels that have no layout, and browsers do not play sound at higher rates. */
const LAYOUTS = "aformat=channel_layouts=mono|stereo|3.0|4.0|5.0|5.1|7.1";
const MAX_RATE = { aac: 48_000, flac: 192_000 };

/** The tracks to convert. The main sound is the first. */
export interface Selection {
  container: string;
  picture: Stream | undefined;
  sounds: Stream[];
}

/** What a conversion is for. */
export interface Goal {
  /** What plays less widely than this is encoded afresh. */
  reach: Exclude<Reach, "few">;
  /** A kind of track that is encoded afresh in any case. */
  blamed?: TrackKind;
  /** Whether somebody is waiting for it. */
  isUrgent: boolean;
  /** For the picture, where weight matters more than quality and speed. */
  bitRate?: number;
}

interface Way {
  copies: Stream[];
  isWebm: boolean;
}

/** The main picture, and all the sound that can be decoded. */
export function selectTracks({ container, streams }: FfprobeResult): Selection {
  if (streams.length === 0) throw refuseEmpty();
  limitTracks(streams.length);
  const [picture, sound] = TRACK_KINDS.map((kind) => {
    const all = streams.filter((stream) => stream.kind === kind);
    const main = mainOf(all.filter(({ isUsable }) => isUsable));
    if (all.length > 0 && !main)
      throw cannotClean(`The recording's ${kind} is in a format that this server's ffmpeg cannot decode.`);
    return main;
  });
  const spares = streams.filter((stream) => stream.kind === "sound" && stream.isUsable && stream !== sound);
  return { container, picture, sounds: sound ? [sound, ...spares] : [] };
}

/**
 * ffmpeg's options for each way that is worth trying, the best first. Copying whatever is not to blame is quicker
 * than encoding it again, and loses nothing.
 */
export function waysToConvert(ffmpeg: Ffmpeg, selection: Selection, goal: Goal): Promise<string[][]> {
  const { container, picture, sounds } = selection;
  const canCopy = (stream: Stream, target: string): boolean =>
    stream.kind !== goal.blamed &&
    COPYABLE_CONTAINERS.includes(container) &&
    ["all", goal.reach].includes(reachOf(stream, target)) &&
    !(goal.reach === "all" && stream.kind === "sound" && !OLDEST_SOUNDS.includes(stream.codec));
  const needsWebm = picture?.isTransparent || (picture?.codec === "vp8" && canCopy(picture, "matroska"));
  const copies = [picture ?? [], sounds].flat().filter((one) => canCopy(one, needsWebm ? "matroska" : "mov"));
  const none = { copies: [], isWebm: picture?.isTransparent ?? false };
  const ways = copies.length > 0 ? [{ copies, isWebm: needsWebm }, none] : [none];
  return Promise.all(ways.map((way) => optionsFor(ffmpeg, selection, way, goal)));
}

async function optionsFor(ffmpeg: Ffmpeg, selection: Selection, way: Way, goal: Goal): Promise<string[]> {
  const { container, picture, sounds } = selection;
  const maps = [picture ?? [], sounds].flat().flatMap(({ index }) => ["-map", `0:${index}`]);
  const tracks = [...maps, "-disposition:a", "0", "-disposition:a:0", "default"];
  const [only] = sounds;
  if (!picture && only && sounds.length === 1 && LOSSLESS.test(only.codec))
    return [...tracks, "-c:a", "flac", "-ar", String(Math.min(only.sampleRate, MAX_RATE.flac)), "-f", "flac"];

  // Gaps in the sound are filled, or it would run ahead of the picture.
  const filters = `${hasTimes(container) ? "aresample=async=1" : "asetpts=STARTPTS+N/SR/TB"},${LAYOUTS}`;
  const soundOptions = sounds.flatMap((sound, index) => {
    const encoding = { filter: filters, ...(way.isWebm ? { c: "libopus" } : asAac(sound)) };
    const options = way.copies.includes(sound) ? { c: "copy" } : encoding;
    return Object.entries(options).flatMap(([name, value]) => [`-${name}:a:${index}`, String(value)]);
  });
  const pictureOptions = picture ? await pictureOptionsFor(ffmpeg, picture, way, goal) : [];
  // Without "experimental", ffmpeg leaves Dolby Vision's configuration out of an MP4, and older ones refuse FLAC.
  const format = way.isWebm ? ["-f", "webm"] : ["-strict", "experimental", "-f", "mp4"];
  return [...tracks, ...soundOptions, ...pictureOptions, ...format];
}

async function pictureOptionsFor(ffmpeg: Ffmpeg, picture: Stream, way: Way, goal: Goal): Promise<string[]> {
  if (way.copies.includes(picture)) return ["-c:v", "copy"];
  if (way.isWebm) return asTransparentVp9(ffmpeg, picture);
  if (goal.bitRate) return asH264(ffmpeg, picture, "veryfast", goal.bitRate);
  const isMuch = picture.width * picture.height * picture.length > MUCH_WORK;
  return asH264(ffmpeg, picture, isMuch && goal.isUrgent ? "ultrafast" : "veryfast");
}

/** 80 kbit/s for each channel, and less for a telephone's narrow band. */
function asAac({ sampleRate, channels }: Stream): Record<string, string | number> {
  const bitRate = Math.min(80_000, 3 * sampleRate) * channels;
  return { c: "aac", aac_coder: "fast", b: bitRate, ...(sampleRate > MAX_RATE.aac && { ar: MAX_RATE.aac }) };
}
