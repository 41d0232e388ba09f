import { TRACK_KINDS, type TrackKind } from "../../container/outline.ts";
import type { Recording } from "../recording.ts";

/** Decoders drop a little at the start, and pad a little at the end. */
const LEEWAY = { share: 0.03, seconds: 0.35 };

/** The bounds of how long a track lasts, in seconds. */
export interface Extent {
  least: number;
  most: number;
}

/** The kind of track that a converted recording lacks, or has at the wrong length, if any. */
export function findLoss(
  converted: Recording,
  sent: Partial<Record<TrackKind, Extent>>,
): TrackKind | undefined {
  return TRACK_KINDS.find((kind) => {
    const [extent, length] = [sent[kind], converted[kind]?.length];
    if (!extent) return false;
    const leeway = LEEWAY.seconds + LEEWAY.share * extent.least;
    return length === undefined || length < extent.least - leeway || length > extent.most + leeway;
  });
}
