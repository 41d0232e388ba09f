import type { Size } from "../../facts.ts";
import { fitInside } from "../../image/geometry.ts";
import { forEncoding } from "../colours.ts";
import type { Ffmpeg } from "../ffmpeg.ts";
import type { Stream } from "../probe.ts";
import { within1080p } from "../recording.ts";

/** x264's output depends on the number of threads, which would otherwise follow the machine. */
const THREADS = ["-threads", "4"];
/** By default an encoder's clock ticks at the first frames' rate, and any that come faster are dropped. */
const FINE_CLOCK = ["-enc_time_base:v", "1:90000"];
/** In a hurry, each frame of 1080i is made of one of its two fields, at this size. That takes two thirds of the time, and half the bytes. */
const ONE_FIELD = { width: 1280, height: 720 };

/** A picture that is to be encoded afresh. Its size is as displayed. */
type SourcePicture = Pick<Stream, "width" | "height" | "colours" | "isInterlaced" | "frameRate">;

/** ffmpeg's options for 8-bit H.264, which every browser plays. With no bit rate, it takes what a good picture needs. */
export async function asH264(
  ffmpeg: Ffmpeg,
  picture: SourcePicture,
  preset: "veryfast" | "ultrafast",
  bitRate?: number,
): Promise<string[]> {
  const { average, base } = picture.frameRate;
  // With long gaps between frames that are stored out of order, ffmpeg and players misjudge the length.
  const order = Math.abs(average - base) > base / 20 ? ["-bf", "0"] : [];
  // A cap on top of a quality would be better, but x264's output then differs from run to run.
  const rate = bitRate ? ["-b:v", bitRate.toFixed()] : ["-crf", "23"];
  const codec = ["-c:v", "libx264", "-preset", preset, ...rate, ...order, ...THREADS, ...FINE_CLOCK];
  if (preset !== "ultrafast" || !picture.isInterlaced || picture.height <= ONE_FIELD.height)
    return ["-vf", await filtersFor(ffmpeg, picture), ...codec];
  const filters = await filtersFor(
    ffmpeg,
    { ...picture, isInterlaced: false },
    fitInside(picture, ONE_FIELD),
  );
  return ["-vf", `field,${filters}`, ...codec];
}

/** ffmpeg's options for VP9, which is how browsers take a transparent picture. */
export async function asTransparentVp9(ffmpeg: Ffmpeg, picture: SourcePicture): Promise<string[]> {
  const quality = ["-deadline", "realtime", "-cpu-used", "8", "-crf", "30", "-b:v", "0"];
  const codec = ["-c:v", "libvpx-vp9", ...quality, ...THREADS, ...FINE_CLOCK];
  return ["-vf", await filtersFor(ffmpeg, picture, within1080p(picture), "yuva420p"), ...codec];
}

/** Encoders need even sides. */
export function evenSize({ width, height }: Size): Size {
  return { width: Math.max(2, width - (width % 2)), height: Math.max(2, height - (height % 2)) };
}

export async function filtersFor(
  ffmpeg: Ffmpeg,
  picture: SourcePicture,
  size = within1080p(picture),
  pixelFormat = "yuv420p",
): Promise<string> {
  const { width, height } = evenSize(size);
  const colours = forEncoding(picture.colours, pixelFormat, await ffmpeg.canToneMap());
  return `${picture.isInterlaced ? "yadif," : ""}scale=${width}:${height}:${colours},setsar=1`;
}
