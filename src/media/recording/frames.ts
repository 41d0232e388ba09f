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
/** Seeking decodes from the key frame before, which in so short a video is often the first. One pass is then quicker. */
const SHORT_SECONDS = 12;

/** A picture in a file. Its length must be right, which ffprobe's estimate may not be. */
export interface Film {
  ffmpeg: Ffmpeg;
  path: string;
  picture: Stream;
  /** By `performance.now()`. */
  deadline: number;
}

interface Wanted {
  size: Size;
  /** They draw the opening in another way, as ordinary HD. */
  openingFilters?: string;
  /** Whether every frame will be taken, and is small enough to be held with the others. */
  isWhole?: boolean;
}

/** Frames that stand for a video, upright and in the colours that a browser shows: its opening, and those at its later times. */
export async function* framesAcross(
  film: Film,
  { size, openingFilters, isWhole }: Wanted,
): AsyncIterable<Decoded> {
  const { picture } = film;
  const { length } = picture;
  const drawn = openingFilters ? { ...film, picture: { ...picture, colours: HD_COLOURS } } : film;
  const openingAt = async (options: string[]): Promise<Decoded | undefined> =>
    (await decode(drawn, { options, filters: openingFilters ? [openingFilters] : [], count: 1 }, size))[0];
  // A slide show may have no frame that begins so late, and a transport stream no key frame.
  const opening = (await openingAt(["-ss", Math.min(1, length / 10).toFixed(3)])) ?? (await openingAt([]));
  if (!opening) throw new Error("there is no frame");
  yield opening;
  const times = laterTimes(length);
  for (const run of isWhole && length <= SHORT_SECONDS ? [times] : times.map((time) => [time])) {
    const frames = run.length > 0 ? await decode(film, shownAt(run), size) : [];
    yield* frames;
    if (frames.length < run.length) return;
  }
}

/** How ffmpeg gets to some frames: its options for the input, and its first filters. */
interface Seek {
  options: string[];
  filters: string[];
  count: number;
}

/** The frames that are on the screen at these times, which are the same in a copy with another frame rate. */
function shownAt(times: number[]): Seek {
  const [first = 0] = times;
  const picks = times.map((time) => `eq(n,${Math.round(1000 * (time - first))})`);
  return {
    options: ["-noaccurate_seek", "-ss", first.toFixed(3)],
    filters: [
      "fps=1000:start_time=0",
      `select='${picks.join("+")}'`,
      "setpts=N",
      `trim=end_frame=${times.length}`,
    ],
    count: times.length,
  };
}

async function decode({ ffmpeg, path, picture, deadline }: Film, seek: Seek, size: Size): Promise<Decoded[]> {
  const { index, colours, isInterlaced, isTransparent } = picture;
  const scale = `scale=${size.width}:${size.height}:${readingOf(colours)}:${EXACT}`;
  const filters = [...seek.filters, ...(isInterlaced ? ["yadif"] : []), scale].join();
  // In 8 bits, HDR would come out in bands.
  const [format, pixelSize] = isTransparent ? ["rgba", 4] : isHdr(colours) ? ["rgb48le", 6] : ["rgb24", 3];
  const input = [...decoderFor(picture), ...seek.options];
  const output = ["-map", `0:${index}`, "-vf", filters, "-pix_fmt", format];
  const all = await ffmpeg.frames(path, { input, output }, seek.count, deadline - performance.now());
  const [space, frameSize] = [spaceOf(colours), size.width * size.height * pixelSize];
  const frames: Decoded[] = [];
  for (let at = 0; at < all.length; at += frameSize) {
    const pixels = {
      ...size,
      data: all.subarray(at, at + frameSize),
      channels: isTransparent ? 4 : 3,
    } as const;
    frames.push(await decodeOnce(await openPixels(pixels, space && profileOf(space))));
  }
  return frames;
}
