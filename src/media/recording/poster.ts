import type { Pdq } from "../../base/ids.ts";
import { MAX_PREVIEW_SIZE, type ProbeResult, type Size } from "../facts.ts";
import { encodeImage } from "../image/encode.ts";
import { fitInside } from "../image/geometry.ts";
import type { Decoded } from "../image/pixels.ts";
import { firstThatShows, hashPixels, preview, previewSize } from "../image/preview.ts";
import { PLAIN_FRAME } from "../looks.ts";
import { wasStopped } from "./ffmpeg.ts";
import { type Film, frameAt, momentsOf } from "./frames.ts";

/** No further frame is begun after this long. A video that is dark throughout would keep its sender waiting for all of them. */
const SEARCH_MS = 2000;

/** A poster and its previews, or nothing where ffmpeg cannot draw one in time. */
export async function posterOf(film: Film, maxSide: number): Promise<ProbeResult> {
  const size = fitInside(film.picture, { width: maxSide, height: maxSide });
  try {
    const frame = await posterFrame(film, size);
    const [previews, poster] = await Promise.all([preview(frame, size), encodeImage(frame(), "jpeg")]);
    return { ...previews, poster: poster.bytes.length <= MAX_PREVIEW_SIZE ? poster : undefined };
  } catch {
    return { facts: {} };
  }
}

export function posterFrame(film: Film, size: Size): Promise<Decoded> {
  const until = performance.now() + SEARCH_MS;
  function* whileThereIsTime(): Iterable<number> {
    for (const seconds of momentsOf(film.picture)) {
      yield seconds;
      if (performance.now() > until) return;
    }
  }
  return firstThatShows(whileThereIsTime(), (seconds) => frameAt(film, seconds, size));
}

/** Of frames from across a video's length. */
export async function hashFrames(film: Film): Promise<Pdq[]> {
  const { picture } = film;
  // Stored bans were made of the colours that lie under any transparency.
  const opaque = { ...film, picture: { ...picture, isTransparent: false } };
  const frames: Pdq[][] = [];
  for (const seconds of momentsOf(picture)) {
    const hashing = frameAt(opaque, seconds, previewSize(picture)).then((frame) =>
      hashPixels(frame, picture),
    );
    // One damaged frame must not hide the others.
    frames.push(await hashing.catch((error: unknown) => (wasStopped(error) ? Promise.reject(error) : [])));
  }
  return frames.flat().length === 0 ? [] : frames.flatMap((hashes) => (hashes[0] ? hashes : PLAIN_FRAME));
}
