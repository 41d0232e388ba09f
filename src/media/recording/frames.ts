import type { Size } from "../facts.ts";
import { openPixels } from "../image/colour/convert.ts";
import { profileOf } from "../image/colour/profile.ts";
import { type Decoded, decodeOnce } from "../image/pixels.ts";
import { laterTimes } from "../looks.ts";
import { HD_COLOURS, isHdr, readingOf, spaceOf } from "./colours.ts";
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

/**
 * Frames that stand for a video, upright and in the colours that a browser shows: its opening, and those at its later times.
 * `openingFilters` draw the opening in another way, as ordinary HD.
 */
export async function* framesAcross(film: Film, size: Size, openingFilters?: string): AsyncIterable<Decoded> {
  const { picture } = film;
  const { length } = picture;
  const drawn = openingFilters ? { ...film, picture: { ...picture, colours: HD_COLOURS } } : film;
  const openingAt = (options: string[]): Promise<Decoded | undefined> =>
    frameAt(drawn, { options, filters: openingFilters ? [openingFilters] : [] }, size);
  // A slide show may have no frame that begins so late, and a transport stream no key frame.
  const opening = (await openingAt(["-ss", Math.min(1, length / 10).toFixed(3)])) ?? (await openingAt([]));
  if (!opening) throw new Error("there is no frame");
  yield opening;
  for (const time of laterTimes(length)) {
    const frame = await frameAt(film, shownAt(time), size);
    if (!frame) return;
    yield frame;
  }
}

/** How ffmpeg gets to a frame: its options for the input, and its first filters. */
interface Seek {
  options: string[];
  filters: string[];
}

/** The frame that is on the screen then, which is the same in a copy with another frame rate. */
function shownAt(seconds: number): Seek {
  return {
    options: ["-noaccurate_seek", "-ss", seconds.toFixed(3)],
    filters: ["fps=1000:start_time=0", "trim=end_frame=1"],
  };
}

async function frameAt(
  { ffmpeg, path, picture, deadline }: Film,
  seek: Seek,
  size: Size,
): Promise<Decoded | undefined> {
  const { index, colours, isInterlaced, isTransparent } = picture;
  const scale = `scale=${size.width}:${size.height}:${readingOf(colours)}:${EXACT}`;
  const filters = [...seek.filters, ...(isInterlaced ? ["yadif"] : []), scale].join();
  // In 8 bits, HDR would come out in bands.
  const format = isTransparent ? "rgba" : isHdr(colours) ? "rgb48le" : "rgb24";
  const input = [...decoderFor(picture), ...seek.options];
  const output = ["-map", `0:${index}`, "-vf", filters, "-pix_fmt", format];
  const data = await ffmpeg.frame(path, { input, output }, deadline - performance.now());
  if (data.length === 0) return undefined;
  const space = spaceOf(colours);
  return decodeOnce(
    await openPixels({ ...size, data, channels: isTransparent ? 4 : 3 }, space && profileOf(space)),
  );
}
