import { errorCode, errorMessage, Refusal } from "../../base/errors.ts";
import { essence } from "../../base/media-type.ts";
import { cannotClean, type Size } from "../facts.ts";
import { runThread } from "../thread.ts";

const READABLE = [
  ...["mp4", "quicktime", "webm", "x-matroska", "3gpp", "3gpp2"].map((name) => `video/${name}`),
  ...["mp4", "mpeg", "aac", "ogg", "opus", "wav", "flac", "webm", "x-matroska", "3gpp"].map(
    (name) => `audio/${name}`,
  ),
];

const INSPECT_LIMIT_MS = 5000;
const REMUX_LIMIT_MS = 300_000;
/** No real picture is wider, and a false size must not reach the catalogue. */
const MAX_SIDE = 65_535;

export interface RecordingJob {
  from: string;
  /** Where a cleaned copy goes. Without it, the file is only looked at. */
  to?: string;
}

/** A video or sound file. */
export interface Recording {
  /** As displayed. Sound has none. */
  picture: (Size & { isHdr: boolean }) | undefined;
  /** In seconds. */
  duration: number;
  playsEverywhere: boolean;
  /** The type of the cleaned copy. */
  type?: string;
}

export function isReadableRecording(type: string): boolean {
  return READABLE.includes(essence(type));
}

export function inspectRecording(path: string): Promise<Recording> {
  return run({ from: path }, INSPECT_LIMIT_MS);
}

/** Remuxes a recording: the same picture and sound, with no tags and no other tracks. */
export function cleanRecording(from: string, to: string): Promise<Recording> {
  return run({ from, to }, REMUX_LIMIT_MS);
}

async function run(job: RecordingJob, limit: number): Promise<Recording> {
  try {
    const recording = await runThread<RecordingJob, Recording>("recording/recording-thread", job, limit);
    const { width = 1, height = 1 } = recording.picture ?? {};
    const isPossible = [width, height].every(
      (side) => Number.isInteger(side) && side > 0 && side <= MAX_SIDE,
    );
    if (!isPossible || !Number.isFinite(recording.duration))
      throw new Error("its size or duration is impossible");
    return recording;
  } catch (error) {
    if (error instanceof Refusal || errorCode(error) === "ENOSPC") throw error;
    const isTimeout = errorMessage(error) === "timeout";
    throw cannotClean(
      isTimeout
        ? `The recording takes longer than the limit of ${limit / 1000} s to clean.`
        : "The recording is damaged or cut short.",
      error,
    );
  }
}
