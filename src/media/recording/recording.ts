import { essence } from "../../protocol/media-type.ts";
import type { TrackKind } from "../container/outline.ts";
import type { Size } from "../facts.ts";
import { fitInside } from "../image/geometry.ts";

const READABLE = [
  ...["mp4", "quicktime", "webm", "x-matroska", "3gpp", "3gpp2"].map((name) => `video/${name}`),
  ...["mp4", "mpeg", "aac", "ogg", "opus", "wav", "flac", "webm", "x-matroska", "3gpp"].map(
    (name) => `audio/${name}`,
  ),
];

/** Containers of picture and sound whose registered types do not say so. */
const OTHER_CONTAINERS = ["ogg", "mp4", "mxf", "vnd.ms-asf", "vnd.rn-realmedia"].map(
  (name) => `application/${name}`,
);

/** A recording's main picture. Its size is as displayed. */
export interface Picture extends Size {
  /** In seconds. */
  length: number;
  isTransparent: boolean;
}

/** A video or sound file. */
export interface Recording {
  picture: Picture | undefined;
  sound: { length: number } | undefined;
  /** In seconds. */
  duration: number;
}

/** A copy that has been read back, and found to hold what was sent. */
export interface Cleaned extends Recording {
  type: string;
  /** The kind of a main track that no browser plays, if it has one. */
  unplayable: TrackKind | undefined;
}

/** Why there is no copy of a recording that may yet be converted. */
export interface CopyFailure {
  /** A sentence for its sender. */
  reason: string;
  /** The kind of track that is to blame, if one is. */
  kind?: TrackKind;
  /** For the log. */
  detail?: string;
}

export function notPlayedEverywhere(kind: TrackKind | undefined): string {
  return `The recording's ${kind} is in a format that browsers do not all play.`;
}

export function isRecording(type: string): boolean {
  return /^(video|audio)\//.test(type) || OTHER_CONTAINERS.includes(essence(type));
}

/** Whether it is worth inspecting. */
export function isReadableRecording(type: string): boolean {
  return READABLE.includes(essence(type));
}

export function isFailure(outcome: object | undefined): outcome is CopyFailure {
  return outcome !== undefined && "reason" in outcome;
}

export const LONGEST_TRANSCODE_MS = 6 * 3_600_000;

/** The picture's size within 1080p, either way up. */
export function within1080p(size: Size): Size {
  return fitInside(
    size,
    size.width >= size.height ? { width: 1920, height: 1080 } : { width: 1080, height: 1920 },
  );
}
