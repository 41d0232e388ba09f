import { SetupError } from "../../base/errors.ts";
import { TRACK_KINDS } from "../../media/container/outline.ts";
import type { Size } from "../../media/facts.ts";
import { evenSize, filtersFor } from "../../media/recording/convert/encoding.ts";
import type { Ffmpeg } from "../../media/recording/ffmpeg.ts";
import { mainStream, measureTracks, probeHeaders, type Stream } from "../../media/recording/probe.ts";
import { within1080p } from "../../media/recording/recording.ts";

/** The shorter side of each smaller rendition. One is made if it is at most this share of the largest. */
const LADDER = { sides: [720, 360], share: 0.75 };
const KEY_FRAME_SECONDS = 2;
const USUAL_FRAME_RATES = [25, 30, 50, 60];
/** The cap on a picture of 1080p at up to 30 frames a second, in bits a second. Smaller ones need more for each pixel. */
const FULL_HD = { pixels: 1920 * 1080, bitrate: 5_000_000 };
export const PROBE_LIMIT_MS = 600_000;

/** A video that is to be made into HLS. */
export interface SourceVideo {
  path: string;
  picture: Stream;
  sound: Stream | undefined;
  /** Of the longer track, by its header or its packets. */
  seconds: number;
  /** For how long the last frame stays, where the sound goes on after it. */
  stillSeconds: number;
}

export async function inspect(ffmpeg: Ffmpeg, path: string): Promise<SourceVideo> {
  const probed = await probeHeaders(ffmpeg, path, PROBE_LIMIT_MS).catch((cause: unknown) => {
    throw new SetupError("This is no video that ffmpeg can read.", { cause });
  });
  const [picture, sound] = TRACK_KINDS.map((kind) => mainStream(probed, kind));
  if (!picture) throw new SetupError("It has no picture. Upload it without --hls.");
  const unusable = [picture, sound].find((stream) => stream && !stream.isUsable);
  if (unusable) throw new SetupError(`This ffmpeg cannot decode its ${unusable.kind}.`);

  // A file of many hours has too many packets to list. Its headers then have to do.
  const measured = await measureTracks(ffmpeg, path, probed.container, PROBE_LIMIT_MS).catch(() => undefined);
  const lengthOf = (stream: Stream | undefined): number =>
    (stream && (measured?.get(stream.index) ?? stream.length)) ?? 0;
  const [seen, heard] = [lengthOf(picture), lengthOf(sound)];
  const seconds = Math.max(picture.length, sound?.length ?? 0, seen, heard);
  // Unless the sound is all there, a still would hide that the file has been cut short.
  const stillSeconds = heard > seen + 0.5 && isWhole(heard, seconds) ? seconds - seen : 0;
  return { path, picture, sound, seconds, stillSeconds };
}

/** Headers' lengths may be estimates, and decoders drop a little. */
export function isWhole(seconds: number, expected: number): boolean {
  return seconds >= expected * 0.97 - 1;
}

/** The largest first. A picture is never enlarged. */
export function sizesFor(picture: Size): Size[] {
  const top = within1080p(picture);
  const shorter = Math.min(top.width, top.height);
  const scales = LADDER.sides.map((side) => side / shorter).filter((scale) => scale <= LADDER.share);
  return [1, ...scales].map((scale) =>
    evenSize({ width: Math.round(top.width * scale), height: Math.round(top.height * scale) }),
  );
}

/**
 * ffmpeg's options for one rendition. Players stall at a segment that lacks a track, so picture and sound both run steadily
 * from the start to the end. All renditions have their key frames at the same times, so that a player can change between them.
 */
export async function optionsFor(
  ffmpeg: Ffmpeg,
  { picture, sound, seconds, stillSeconds }: SourceVideo,
  size: Size,
): Promise<string[]> {
  const rate = steadyRate(picture);
  const still = stillSeconds > 0 ? `,tpad=stop_mode=clone:stop_duration=${stillSeconds.toFixed(3)}` : "";
  const filters = `${await filtersFor(ffmpeg, picture, size)},fps=${rate}:start_time=0:eof_action=pass${still}`;
  const share = ((size.width * size.height) / FULL_HD.pixels) ** 0.75 * (rate > 31 ? 1.5 : 1);
  const cap = Math.round(FULL_HD.bitrate * share);
  return flags({
    ...{ map: `0:${picture.index}`, vf: filters, "c:v": "libx264", preset: "veryfast", "profile:v": "high" },
    ...{ pix_fmt: "yuv420p", crf: 23, maxrate: cap, bufsize: 2 * cap, sc_threshold: 0 },
    force_key_frames: `expr:gte(t,n_forced*${KEY_FRAME_SECONDS})`,
    ...(stillSeconds > 0 && { t: seconds.toFixed(3) }),
  }).concat(sound ? soundOptions(sound, seconds) : []);
}

function soundOptions({ index, channels }: Stream, seconds: number): string[] {
  const af = `aresample=48000:async=1:first_pts=0,apad=whole_dur=${seconds.toFixed(3)}`;
  return flags({ map: `0:${index}`, af, "c:a": "aac", "b:a": "128k", ac: Math.min(channels, 2) });
}

/** The picture's own where that is steady, and else a usual one that loses few frames. */
function steadyRate({ frameRate: { average, base } }: Stream): number {
  if (base >= 1 && base <= 61 && Math.abs(base - (average || base)) < base / 20) return base;
  if (average < 24.5) return 30;
  return USUAL_FRAME_RATES.find((rate) => rate >= average * 0.97) ?? 60;
}

export function flags(options: Record<string, string | number>): string[] {
  return Object.entries(options).flatMap(([name, value]) => [`-${name}`, String(value)]);
}
