import { errorCode, errorMessage, Refusal } from "../../base/errors.ts";
import { essence } from "../../base/media-type.ts";
import type { TrackKind } from "../container/outline.ts";
import type { Size } from "../facts.ts";
import { cannotClean } from "../refusals.ts";
import { runThread } from "../thread.ts";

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

const INSPECT_LIMIT_MS = 5000;
const COPY_LIMIT_MS = 300_000;

export type RecordingJob =
  { task: "inspect"; from: string } | { task: "copy" | "blank"; from: string; to: string };

/** A recording's main picture. Its size is as displayed. */
export interface Picture extends Size {
  /** In seconds. */
  length: number;
  /** Among the file's pictures, from 0. */
  index: number;
  isHdr: boolean;
  isTransparent: boolean;
}

/** A video or sound file. */
export interface Recording {
  picture: Picture | undefined;
  sound: { length: number } | undefined;
  /** In seconds. */
  duration: number;
  playsEverywhere: boolean;
}

/** A copy that has been read back, and found to hold what was sent. */
export interface Cleaned extends Recording {
  type: string;
}

/** Why there is no copy of a recording that may yet be converted. */
export interface Failure {
  /** A sentence for its sender. */
  reason: string;
  /** The kind of track that is to blame, if one is. */
  kind?: TrackKind;
  /** For the log. */
  detail?: string;
}

export function isRecording(type: string): boolean {
  return /^(video|audio)\//.test(type) || OTHER_CONTAINERS.includes(essence(type));
}

/** Whether it is worth inspecting. */
export function isReadableRecording(type: string): boolean {
  return READABLE.includes(essence(type));
}

export function isFailure(outcome: object | undefined): outcome is Failure {
  return outcome !== undefined && "reason" in outcome;
}

export async function inspectRecording(from: string): Promise<Recording> {
  const outcome = await run<Recording>({ task: "inspect", from }, INSPECT_LIMIT_MS);
  if (isFailure(outcome)) throw new Error(outcome.detail ?? outcome.reason);
  return outcome;
}

/** Remuxes a recording: the same picture and sound, with no tags and no other tracks. */
export function copyRecording(from: string, to: string): Promise<Cleaned | Failure> {
  return run({ task: "copy", from, to }, COPY_LIMIT_MS);
}

/** Cleans an HLS file with every offset unchanged. One that cannot be read by itself has no description. */
export function blankRecording(from: string, to: string): Promise<Recording | Failure | undefined> {
  return run({ task: "blank", from, to }, COPY_LIMIT_MS);
}

async function run<T>(job: RecordingJob, limit: number): Promise<T | Failure> {
  try {
    return await runThread<RecordingJob, T | Failure>("recording/recording-thread", job, limit);
  } catch (error) {
    if (error instanceof Refusal || errorCode(error) === "ENOSPC") throw error;
    if (errorMessage(error) === "timeout")
      throw cannotClean(`The recording takes longer than the limit of ${limit / 1000} s to clean.`, error);
    if (errorCode(error) === "ERR_WORKER_OUT_OF_MEMORY")
      throw cannotClean("The recording takes more than the limit of memory to clean.", error);
    return { reason: "This server cannot copy the recording as it is.", detail: errorMessage(error) };
  }
}
