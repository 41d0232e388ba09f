import { z } from "zod";
import type { TrackKind } from "../container/outline.ts";
import type { Size } from "../facts.ts";
import { assumeColours, type Colours } from "./colours.ts";
import type { Ffmpeg } from "./ffmpeg.ts";
import { type Candidate, mainOf } from "./tracks.ts";

/** A longer step between two packets is a break in the clock, as where recordings were joined. */
const MAX_STEP_SECONDS = 10;

const PACKET = /^(audio|video),(\d+),(.*?),(.*?),(\w+)/gm;

const reportShape = z.object({
  format: z.object({ format_name: z.string(), duration: z.coerce.number().catch(0) }),
  streams: z.array(
    z.object({
      index: z.number(),
      codec_type: z.string().optional(),
      codec_name: z.string().default(""),
      duration: z.coerce.number().optional().catch(undefined),
      disposition: z.record(z.string(), z.number()).default({}),
      tags: z.record(z.string(), z.string()).catch({}),
      width: z.number().default(0),
      height: z.number().default(0),
      sample_aspect_ratio: z.string().default(""),
      pix_fmt: z.string().default(""),
      avg_frame_rate: z.string().default(""),
      r_frame_rate: z.string().default(""),
      level: z.number().default(0),
      bit_rate: z.coerce.number().catch(0),
      field_order: z.string().default(""),
      color_space: z.string().default(""),
      color_primaries: z.string().default(""),
      color_transfer: z.string().default(""),
      side_data_list: z.array(z.object({ rotation: z.number().optional() })).default([]),
      sample_fmt: z.string().optional(),
      sample_rate: z.coerce.number().catch(0),
      channels: z.number().default(0),
    }),
  ),
});

type Reported = z.infer<typeof reportShape>["streams"][number];

/** A track as ffmpeg sees it. It is usable if ffmpeg can decode it, and a picture's size is as displayed. */
export interface Stream extends Candidate, Size {
  index: number;
  kind: TrackKind;
  codec: string;
  pixelFormat: string;
  colours: Colours;
  isTransparent: boolean;
  isInterlaced: boolean;
  /** Frames a second: on average, and by the clock that their times follow. Each is 0 where it is not known. */
  frameRate: { average: number; base: number };
  /** H.264's, times ten. */
  level: number;
  /** 0 where the container does not say. */
  bitRate: number;
  sampleRate: number;
  channels: number;
}

/** What a file's headers say. Its lengths may be estimates, and are 0 where it gives none. */
export interface FfprobeResult {
  container: string;
  streams: Stream[];
}

/** AVI has none. Its sound is played straight through, whatever times ffmpeg works out for it. */
export function hasTimes(container: string): boolean {
  return container !== "avi";
}

export async function probeHeaders(ffmpeg: Ffmpeg, path: string, timeLimit: number): Promise<FfprobeResult> {
  const output = await ffmpeg.probe(path, ["-show_format", "-show_streams", "-of", "json"], timeLimit);
  const { format, streams } = reportShape.parse(JSON.parse(output));
  return {
    container: format.format_name.split(",")[0] as string,
    streams: streams.flatMap((stream) => streamOf(stream, format.duration) ?? []),
  };
}

export function mainStream({ streams }: FfprobeResult, kind: TrackKind): Stream | undefined {
  return mainOf(streams.filter((stream) => stream.kind === kind));
}

/** ffmpeg's options for reading a picture. Its own decoders of VP8 and VP9 leave transparency out. */
export function decoderFor(picture: Stream | undefined): string[] {
  const decoder = picture?.isTransparent && { vp8: "libvpx", vp9: "libvpx-vp9" }[picture.codec];
  return decoder ? [`-c:${picture.index}`, decoder] : [];
}

/** How long each track that has packets lasts by them, in seconds, by its index. */
export async function measureTracks(
  ffmpeg: Ffmpeg,
  path: string,
  container: string,
  timeLimit: number,
): Promise<Map<number, number>> {
  const fields = "packet=codec_type,stream_index,dts_time,duration_time,flags";
  const output = await ffmpeg.probe(path, ["-show_entries", fields, "-of", "csv=p=0"], timeLimit);
  const tallies = new Map<number, { hasBegun: boolean; last: number; steps: number; durations: number }>();
  for (const [, type, index, dts, duration, flags = ""] of output.matchAll(PACKET)) {
    const time = Number(dts);
    const tally = tallies.get(Number(index)) ?? { hasBegun: false, last: time, steps: 0, durations: 0 };
    tallies.set(Number(index), tally);
    // Nothing can be decoded before the first key frame.
    const step = tally.hasBegun ? time - tally.last : 0;
    tally.hasBegun ||= flags.includes("K");
    if (Number.isFinite(time)) tally.last = time;
    // "D" marks what an edit list hides.
    if (flags.includes("D")) continue;
    if (step > 0 && step <= MAX_STEP_SECONDS) tally.steps += step;
    // Elsewhere times are the better guide: ASF, for one, overstates how long each packet lasts.
    if (type === "audio" && !hasTimes(container)) tally.durations += Number(duration) || 0;
  }
  return new Map([...tallies].map(([index, { steps, durations }]) => [index, Math.max(steps, durations)]));
}

function streamOf(stream: Reported, fileLength: number): Stream | undefined {
  const { codec_type: type, disposition, pix_fmt: pixels } = stream;
  const isPicture = type === "video" && !disposition.attached_pic && !disposition.timed_thumbnails;
  if (!isPicture && type !== "audio") return undefined;
  const tags = {
    matrix: stream.color_space,
    primaries: stream.color_primaries,
    transfer: stream.color_transfer,
  };
  return {
    ...displayedSize(stream),
    index: stream.index,
    kind: isPicture ? "picture" : "sound",
    codec: stream.codec_name,
    length: stream.duration ?? fileLength,
    isDefault: disposition.default === 1,
    // These are known only once a decoder has been opened.
    isUsable: isPicture
      ? pixels !== "" && stream.width > 0
      : Boolean(stream.sample_fmt) && stream.channels > 0,
    pixelFormat: pixels,
    colours: assumeColours(tags, stream.codec_name, stream.height),
    // Matroska holds transparency beside the picture, where only this tag shows it.
    isTransparent:
      (stream.tags.alpha_mode ?? stream.tags.ALPHA_MODE) === "1" ||
      /^(yuva|gbrap|ya\d|rgba|bgra|argb|abgr)/.test(pixels),
    isInterlaced: /^[tb][tb]$/.test(stream.field_order),
    frameRate: { average: ratioOf(stream.avg_frame_rate), base: ratioOf(stream.r_frame_rate) },
    level: stream.level,
    bitRate: stream.bit_rate,
    sampleRate: stream.sample_rate,
    channels: stream.channels,
  };
}

function ratioOf(text: string): number {
  const [above = 0, below = 0] = text.split("/").map(Number);
  return below > 0 ? above / below : 0;
}

function displayedSize({ width, height, sample_aspect_ratio, side_data_list }: Reported): Size {
  const [across = 0, down = 0] = sample_aspect_ratio.split(":").map(Number);
  const stretched = across > 0 && down > 0 ? Math.round((width * across) / down) : width;
  const isTurned = side_data_list.some(({ rotation = 0 }) => Math.abs(rotation) % 180 === 90);
  return isTurned ? { width: height, height: stretched } : { width: stretched, height };
}
