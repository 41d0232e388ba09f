import type { Sharp } from "sharp";
import type { Size } from "../facts.ts";
import { openPixels } from "../image/colour/convert.ts";
import { profileOf } from "../image/colour/profile.ts";
import { type Decoded, decodeOnce } from "../image/pixels.ts";
import { isHdr, readingOf, spaceOf } from "./colours.ts";
import type { Ffmpeg } from "./ffmpeg.ts";
import { decoderFor, type Stream } from "./probe.ts";

/** The quick way to RGB is out by up to 4 of 255. */
const EXACT = "flags=bicubic+accurate_rnd+full_chroma_int";

/** A picture in a file. Its length must be right, which ffprobe's estimate may not be. */
export interface Film {
  ffmpeg: Ffmpeg;
  path: string;
  picture: Stream;
  /** By `performance.now()`. */
  deadline: number;
}

/** The times that stand for a video, in seconds: its opening, and four more. Stored bans depend on them. */
export function momentsOf({ length }: Stream): number[] {
  return [Math.min(1, length / 10), ...[0.3, 0.5, 0.7, 0.9].map((share) => share * length)];
}

/** The frame at a time, upright and in the colours that a browser shows. */
export async function frameAt(film: Film, seconds: number, size: Size): Promise<Decoded> {
  return decodeOnce(await readFrame(film, seconds, size));
}

async function readFrame(
  { ffmpeg, path, picture, deadline }: Film,
  seconds: number,
  size: Size,
): Promise<Sharp> {
  const { index, colours, isInterlaced, isTransparent } = picture;
  const filters = `${isInterlaced ? "yadif," : ""}scale=${size.width}:${size.height}:${readingOf(colours)}:${EXACT}`;
  // In 8 bits, HDR would come out in bands.
  const format = isTransparent ? "rgba" : isHdr(colours) ? "rgb48le" : "rgb24";
  const take = (...seek: string[]): Promise<Buffer> => {
    const input = [...decoderFor(picture), ...seek, "-ss", seconds.toFixed(3)];
    const output = ["-map", `0:${index}`, "-vf", filters, "-pix_fmt", format];
    return ffmpeg.frame(path, { input, output }, deadline - performance.now());
  };
  let data = await take();
  // A slide show may have no frame that begins so late. Its last key frame then has to do.
  if (data.length === 0) data = await take("-noaccurate_seek");
  if (data.length === 0) throw new Error("there is no frame");
  const space = spaceOf(colours);
  return openPixels({ ...size, data, channels: isTransparent ? 4 : 3 }, space && profileOf(space));
}
