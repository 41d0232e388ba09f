import type { Pdq } from "../../base/ids.ts";
import { MAX_PREVIEW_SIZE, type ProbeResult } from "../facts.ts";
import { encodeImage } from "../image/encode.ts";
import { fitInside } from "../image/geometry.ts";
import { firstThatShows, hashPixels, preview, previewSize } from "../image/preview.ts";
import { laterTimes, PLAIN_FRAME } from "../looks.ts";
import { forBans, isHdr } from "./colours.ts";
import { type Film, framesAcross } from "./frames.ts";

/** A small picture's hash changes with its size, and a large one's does not. The opening is hashed as stored bans were. */
const AS_IF_LARGE = { width: 1920, height: 1080 };

/** A poster and its previews, or nothing where ffmpeg cannot draw one in time. */
export async function posterOf(film: Film, maxSide: number): Promise<ProbeResult> {
  const size = fitInside(film.picture, { width: maxSide, height: maxSide });
  try {
    const frame = await firstThatShows(framesAcross(film, { size }));
    const [previews, poster] = await Promise.all([preview(frame, size), encodeImage(frame(), "jpeg")]);
    return { ...previews, poster: poster.bytes.length <= MAX_PREVIEW_SIZE ? poster : undefined };
  } catch {
    return { facts: {} };
  }
}

/** Where the frames run out, the last one counts for the rest, as it stays on the screen. */
export async function hashFrames(film: Film): Promise<Pdq[]> {
  const { picture } = film;
  // Stored bans were made of the colours that lie under any transparency.
  const opaque = { ...film, picture: { ...picture, isTransparent: false } };
  const size = previewSize(picture);
  const openingFilters = forBans(
    picture.colours,
    size,
    isHdr(picture.colours) && (await film.ffmpeg.canToneMap()),
  );
  const frames: Pdq[][] = [];
  const count = 1 + laterTimes(picture.length).length;
  try {
    for await (const frame of framesAcross(opaque, { size, openingFilters, isWhole: true }))
      frames.push(await hashPixels(frame, frames.length === 0 ? picture : AS_IF_LARGE));
    while (frames.length < count) frames.push(frames.at(-1) ?? []);
  } catch (error) {
    // A frame that is damaged, or takes too long to reach, must not hide those before it.
    if (frames.length === 0) throw error;
    while (frames.length < count) frames.push([]);
  }
  return frames.flat().length === 0 ? [] : frames.flatMap((hashes) => (hashes[0] ? hashes : PLAIN_FRAME));
}
