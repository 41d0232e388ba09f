import type { Pdq } from "../base/ids.ts";

// What a blob looks like is a list of PDQ hashes, eight for each frame: as it is shown, then its other ways up and round.
// An image has one frame, and a video has five.

export const WAYS = 8;
/** The frames after the opening, by their share of the length. */
export const LATER_FRAMES = [0.3, 0.5, 0.7, 0.9];
export const MAX_FRAMES = 1 + LATER_FRAMES.length;

/** Half the bits of a real hash are set, so none is near this one. */
export const BLANK = "0".repeat(64) as Pdq;

/** Holds the place of a frame that is too plain to be told from others. */
export const PLAIN_FRAME: Pdq[] = Array(WAYS).fill(BLANK);

/** Each frame's hashes. A plain one has none. */
export function framesOf(hashes: Pdq[]): Pdq[][] {
  return Array.from({ length: hashes.length / WAYS }, (_, frame) =>
    hashes.slice(frame * WAYS, (frame + 1) * WAYS).filter((hash) => hash !== BLANK),
  );
}
