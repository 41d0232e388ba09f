import type { Pdq } from "../base/ids.ts";

// What a blob looks like is a list of PDQ hashes, eight for each frame: as it is shown, then its other ways up and round.
// An image has one frame, and a video has five to eight.

export const WAYS = 8;
export const MAX_FRAMES = 8;
const LEAST_FRAMES = 5;
/** In seconds. Cuts fall on round times, where a copy with another frame rate may show the other scene. */
const UNIT_STEP = Math.SQRT2;

/** Half the bits of a real hash are set, so none is near this one. */
export const BLANK = "0".repeat(64) as Pdq;

/** Holds the place of a frame that is too plain to be told from others. */
export const PLAIN_FRAME: Pdq[] = Array(WAYS).fill(BLANK);

/**
 * The times of a video's frames after its opening, which stored bans depend on. Their step doubles with the length, and does
 * not follow it, so a copy that ends earlier or later has many of the same.
 */
export function laterTimes(length: number): number[] {
  if (!(length > 0)) return [];
  const step = UNIT_STEP * 2 ** Math.ceil(Math.log2(length / MAX_FRAMES / UNIT_STEP));
  return Array.from({ length: MAX_FRAMES - 1 }, (_, index) => (index + 1) * step).filter((at) => at < length);
}

/**
 * A ban holds where more than half of its frames are found. Against a file that has fewer, only so many count.
 * That is never under five, or one picture would match each video that shows it.
 */
export function framesThatCount(inFile: number): number {
  return Math.max(inFile, LEAST_FRAMES);
}

/** Each frame's hashes. A plain one has none. */
export function framesOf(hashes: Pdq[]): Pdq[][] {
  return Array.from({ length: hashes.length / WAYS }, (_, frame) =>
    hashes.slice(frame * WAYS, (frame + 1) * WAYS).filter((hash) => hash !== BLANK),
  );
}
