import { readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { isDiskFull, SetupError } from "../../base/errors.ts";
import type { Size } from "../../media/facts.ts";
import { blankHls } from "../../media/hls/hls.ts";
import type { StreamInfo } from "../../media/hls/playlist.ts";
import { encodeImage } from "../../media/image/encode.ts";
import { firstThatShows } from "../../media/image/preview.ts";
import type { Ffmpeg } from "../../media/recording/ffmpeg.ts";
import { framesAcross } from "../../media/recording/frames.ts";
import { mainStream, probeHeaders, type Stream } from "../../media/recording/probe.ts";
import { flags, inspect, isWhole, optionsFor, PROBE_LIMIT_MS, type SourceVideo, sizesFor } from "./plan.ts";

const SEGMENT_SECONDS = 6;
const ENCODE_LIMIT_MS = 24 * 3_600_000;

export interface Rendition extends StreamInfo {
  seconds: number;
  segments: { path: string; size: number; seconds: number }[];
}

interface Controls {
  signal: AbortSignal;
  onProgress(fraction: number): void;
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

/** A JPEG at the size of a rendition. It is drawn from the source, since the first segment may be all black. */
export async function makePoster(
  ffmpeg: Ffmpeg,
  path: string,
  { width, height, seconds }: Rendition,
): Promise<Buffer> {
  const picture = mainStream(await probeHeaders(ffmpeg, path, PROBE_LIMIT_MS), "picture") as Stream;
  const film = {
    ffmpeg,
    path,
    picture: { ...picture, length: seconds },
    deadline: performance.now() + PROBE_LIMIT_MS,
  };
  const frame = await firstThatShows(framesAcross(film, { size: { width, height } }));
  return (await encodeImage(frame(), "jpeg")).bytes;
}

async function encode(
  ffmpeg: Ffmpeg,
  source: SourceVideo,
  size: Size,
  stem: string,
  { signal, onProgress }: Controls,
): Promise<Rendition> {
  const output = [
    ...(await optionsFor(ffmpeg, source, size)),
    ...flags({ map_metadata: -1, f: "hls", hls_time: SEGMENT_SECONDS, hls_playlist_type: "vod" }),
    ...flags({ hls_segment_filename: `${stem.replaceAll("%", "%%")}-%d.ts` }),
  ];
  const controls = {
    signal,
    timeLimit: ENCODE_LIMIT_MS,
    onProgress: (done: number) => onProgress(done / source.seconds || 0),
  };
  await ffmpeg.write(source.path, `${stem}.m3u8`, { input: [], output }, controls).catch((error: unknown) => {
    if (isDiskFull(error))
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
  if (!segments[0] || !isWhole(seconds, source.seconds))
    throw new SetupError(
      `Only ${Math.round(seconds)} of its ${Math.round(source.seconds)} seconds could be read.`,
    );
  return {
    ...size,
    ...ratesOf(segments, seconds),
    seconds,
    segments,
    codecs: await codecsOf(ffmpeg, segments[0].path, source),
  };
}

/** RFC 8216 leaves a short last segment out of the peak. */
function ratesOf(
  segments: Rendition["segments"],
  seconds: number,
): Pick<StreamInfo, "bitrate" | "peakBitrate"> {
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
async function codecsOf(ffmpeg: Ffmpeg, segment: string, { sound }: SourceVideo): Promise<string> {
  const { streams } = await probeHeaders(ffmpeg, segment, PROBE_LIMIT_MS);
  const level = streams.find(({ kind }) => kind === "picture")?.level ?? 0;
  return `avc1.6400${level.toString(16).padStart(2, "0")}${sound ? ",mp4a.40.2" : ""}`;
}
