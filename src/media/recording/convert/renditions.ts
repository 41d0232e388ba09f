import { readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { errorCode, SetupError } from "../../../base/errors.ts";
import type { Size } from "../../facts.ts";
import { blankHls } from "../../hls/hls.ts";
import type { Variant } from "../../hls/playlist.ts";
import { encodeImage } from "../../image/encode.ts";
import type { Ffmpeg } from "../ffmpeg.ts";
import { posterFrame } from "../poster.ts";
import { mainOf } from "../tracks.ts";
import { evenSize, filtersFor, within1080p } from "./encoding.ts";
import { probeHeaders, type Stream } from "./probe.ts";

/** The shorter side of each smaller rendition. One is made if it is at most this share of the largest. */
const LADDER = { sides: [720, 360], share: 0.75 };
const SEGMENT_SECONDS = 6;
const KEY_FRAME_SECONDS = 2;
const MAX_FRAME_RATE = 60;
/** The cap on a picture of 1080p at up to 30 frames a second, in bits a second. Smaller ones need more for each pixel. */
const FULL_HD = { pixels: 1920 * 1080, bitrate: 5_000_000 };
const TIME_LIMITS_MS = { probe: 60_000, encode: 24 * 3_600_000 };

export interface Rendition extends Variant {
  seconds: number;
  segments: { path: string; size: number; seconds: number }[];
}

interface Source {
  path: string;
  picture: Stream;
  sound: Stream | undefined;
}

interface Controls {
  signal: AbortSignal;
  onProgress(fraction: number): void;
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

/** Encodes a video as H.264 and AAC in MPEG-TS segments, which hold nothing of its metadata. They are left in `dir`. */
export async function makeRenditions(
  ffmpeg: Ffmpeg,
  path: string,
  dir: string,
  { signal, onProgress }: Controls,
): Promise<Rendition[]> {
  const source = await inspect(ffmpeg, path);
  const sizes = sizesFor(source.picture);
  const renditions: Rendition[] = [];
  for (const [index, size] of sizes.entries()) {
    const report = (fraction: number): void => onProgress((index + Math.min(fraction, 1)) / sizes.length);
    renditions.push(
      await encode(ffmpeg, source, size, join(dir, String(index)), { signal, onProgress: report }),
    );
  }
  return renditions;
}

/** A JPEG of an early frame. */
export async function makePoster(
  ffmpeg: Ffmpeg,
  { segments: [first], width, height }: Rendition,
): Promise<Buffer> {
  const picture = {
    width,
    height,
    length: first?.seconds ?? 0,
    index: 0,
    isHdr: false,
    isTransparent: false,
  };
  const { frame } = await posterFrame(
    first?.path ?? "",
    picture,
    ffmpeg,
    Math.max(width, height),
    TIME_LIMITS_MS.probe,
  );
  return (await encodeImage(frame(), "jpeg")).bytes;
}

async function inspect(ffmpeg: Ffmpeg, path: string): Promise<Source> {
  const { streams } = await probeHeaders(ffmpeg, path, TIME_LIMITS_MS.probe).catch((cause: unknown) => {
    throw new SetupError("This is no video that ffmpeg can read.", { cause });
  });
  const [picture, sound] = (["picture", "sound"] as const).map((kind) =>
    mainOf(streams.filter((stream) => stream.kind === kind)),
  );
  if (!picture) throw new SetupError("It has no picture. Upload it without --hls.");
  const unusable = [picture, sound].find((stream) => stream && !stream.isUsable);
  if (unusable) throw new SetupError(`This ffmpeg cannot decode its ${unusable.kind}.`);
  return { path, picture, sound };
}

async function encode(
  ffmpeg: Ffmpeg,
  source: Source,
  size: Size,
  stem: string,
  { signal, onProgress }: Controls,
): Promise<Rendition> {
  const { path, picture, sound } = source;
  const output = [
    ...(await pictureOptions(ffmpeg, picture, size)),
    ...(sound ? soundOptions(sound) : []),
    ...[
      "-map_metadata",
      "-1",
      "-f",
      "hls",
      "-hls_time",
      String(SEGMENT_SECONDS),
      "-hls_playlist_type",
      "vod",
    ],
    ...["-hls_segment_filename", `${stem.replaceAll("%", "%%")}-%d.ts`],
  ];
  const controls = {
    signal,
    timeLimit: TIME_LIMITS_MS.encode,
    onProgress: (done: number) => onProgress(done / picture.length || 0),
  };
  await ffmpeg.write(path, `${stem}.m3u8`, { input: [], output }, controls).catch((error: unknown) => {
    if (errorCode(error) === "ENOSPC")
      throw new SetupError("The disk is too full for its renditions. Set TMPDIR to a folder on another.");
    const [words] = ((error as { stderr?: string }).stderr ?? "").trim().split("\n");
    throw new SetupError(`ffmpeg could not encode it${words ? `: ${words}` : "."}`);
  });

  const segments: Rendition["segments"] = [];
  for (const [, length] of (await readFile(`${stem}.m3u8`, "utf8")).matchAll(/^#EXTINF:([\d.]+)/gm)) {
    const segment = `${stem}-${segments.length}.ts`;
    // The encoder and the muxer sign their work.
    await blankHls(segment);
    segments.push({ path: segment, size: (await stat(segment)).size, seconds: Number(length) });
  }
  const seconds = segments.reduce((sum, segment) => sum + segment.seconds, 0);
  // ffmpeg calls it a success when a file ends early.
  if (!segments[0] || seconds < picture.length * 0.97 - 1)
    throw new SetupError(
      `Only ${Math.round(seconds)} of its ${Math.round(picture.length)} seconds could be read.`,
    );
  return {
    ...size,
    ...ratesOf(segments, seconds),
    seconds,
    segments,
    codecs: await codecsOf(ffmpeg, segments[0].path, source),
  };
}

/** Every rendition has its key frames at the same times, so that a player can change between them. */
async function pictureOptions(ffmpeg: Ffmpeg, picture: Stream, size: Size): Promise<string[]> {
  const { index, frameRate } = picture;
  const filters =
    (frameRate > MAX_FRAME_RATE + 1 ? `fps=${MAX_FRAME_RATE},` : "") +
    (await filtersFor(ffmpeg, picture, size));
  const cap = Math.round(
    FULL_HD.bitrate * ((size.width * size.height) / FULL_HD.pixels) ** 0.75 * (frameRate > 31 ? 1.5 : 1),
  );
  return [
    ...[
      "-map",
      `0:${index}`,
      "-vf",
      filters,
      "-c:v",
      "libx264",
      "-preset",
      "veryfast",
      "-profile:v",
      "high",
      "-pix_fmt",
      "yuv420p",
    ],
    ...["-crf", "23", "-maxrate", String(cap), "-bufsize", String(2 * cap)],
    ...["-force_key_frames", `expr:gte(t,n_forced*${KEY_FRAME_SECONDS})`, "-sc_threshold", "0"],
  ];
}

function soundOptions({ index, channels }: Stream): string[] {
  return [
    "-map",
    `0:${index}`,
    "-c:a",
    "aac",
    "-b:a",
    "128k",
    "-ar",
    "48000",
    "-ac",
    String(Math.min(channels, 2)),
  ];
}

/** RFC 8216 leaves a short last segment out of the peak. */
function ratesOf(segments: Rendition["segments"], seconds: number): Pick<Variant, "bitrate" | "peakBitrate"> {
  const bitrate = Math.ceil((8 * segments.reduce((sum, { size }) => sum + size, 0)) / (seconds || 1));
  const whole = segments.filter((segment) => segment.seconds >= SEGMENT_SECONDS / 2);
  return {
    bitrate,
    peakBitrate: whole.reduce(
      (most, each) => Math.max(most, Math.ceil((8 * each.size) / each.seconds)),
      bitrate,
    ),
  };
}

/** RFC 6381: High profile at the level that the encoder chose, and AAC-LC. */
async function codecsOf(ffmpeg: Ffmpeg, segment: string, { sound }: Source): Promise<string> {
  const { streams } = await probeHeaders(ffmpeg, segment, TIME_LIMITS_MS.probe);
  const level = streams.find(({ kind }) => kind === "picture")?.level ?? 0;
  return `avc1.6400${level.toString(16).padStart(2, "0")}${sound ? ",mp4a.40.2" : ""}`;
}
