import type { Pdq } from "../../base/ids.ts";
import type { JobFile, JobOutput, ProbeResult } from "../facts.ts";
import { requireNoLocation } from "../last-check.ts";
import { cannotClean } from "../refusals.ts";
import { Ffmpeg, wasStopped } from "./ffmpeg.ts";
import type { Film } from "./frames.ts";
import { type CleanRequest, makePlayable, type Result, transcodeCopy } from "./playable.ts";
import { hashFrames, posterOf } from "./poster.ts";
import { mainStream, probeHeaders, type Stream } from "./probe.ts";
import { isFailure, type Recording } from "./recording.ts";
import { blankRecording, describeRecording, requirePacketsInPlace } from "./remux.ts";

// What a decoder does with video and sound. Only its own process loads this file.
// The name of each job ends in "Recording", by which a decoder knows its module.

const POSTER_LIMIT_MS = 5000;

interface Input {
  file: JobFile;
  posterSide: number;
}

interface CleanInput extends Input, CleanRequest {
  /** Set for an HLS file, which keeps its offsets and so this type. */
  hlsType?: string;
}

const ffmpeg = Ffmpeg.find(process.env.PATH ?? "");

export async function previewRecording({ file, posterSide }: Input): Promise<ProbeResult> {
  return previewsOf(file.path, await describeRecording(file.path), posterSide);
}

/** A file that has no frame to show has no hashes. */
export async function hashRecording({
  file,
  timeLimit,
}: {
  file: JobFile;
  timeLimit: number;
}): Promise<Pdq[]> {
  try {
    const recording = await describeRecording(file.path).catch(() => undefined);
    const film = await filmIn(file.path, recording, timeLimit);
    return film ? await hashFrames(film) : [];
  } catch (error) {
    if (wasStopped(error)) throw cannotClean("Its frames take too long to decode.");
    return [];
  }
}

/** Takes the first way that gives a copy which passes its check: blanking in place, copying, converting. */
export async function cleanRecording(input: CleanInput): Promise<JobOutput> {
  const { file, hlsType: type, posterSide } = input;
  await requirePacketsInPlace(file);
  const blanked = type ? await blankRecording(file.path, file.to) : undefined;
  if (!type || isFailure(blanked)) return finish(input, await makePlayable(ffmpeg, input));
  await requireNoLocation(file.to);
  if (!blanked) return { facts: {}, type };
  // A transport stream is one of hundreds of segments, which need no poster each.
  if (type === "video/mp2t") return { facts: factsOf(blanked), type };
  return { ...(await previewsOf(file.to, blanked, posterSide)), type };
}

export async function transcodeRecording(
  input: Input,
  { onProgress }: { onProgress(fraction: number): void },
): Promise<JobOutput> {
  if (!ffmpeg) throw new Error("there is no ffmpeg");
  return finish(input, await transcodeCopy(ffmpeg, input.file, onProgress));
}

/** Checks what has been written one last time, and adds its previews. */
async function finish({ file, posterSide }: Input, { cleaned, picture, reach }: Result): Promise<JobOutput> {
  await requireNoLocation(file.to);
  return { ...(await previewsOf(file.to, cleaned, posterSide, picture)), type: cleaned.type, reach };
}

async function previewsOf(
  path: string,
  recording: Recording,
  side: number,
  known?: Stream,
): Promise<ProbeResult> {
  const film =
    recording.picture && (await filmIn(path, recording, POSTER_LIMIT_MS, known).catch(() => undefined));
  const previews = film && (await posterOf(film, side));
  return { ...previews, facts: { ...previews?.facts, ...factsOf(recording) } };
}

function factsOf({ picture, duration }: Recording): ProbeResult["facts"] {
  return { width: picture?.width ?? null, height: picture?.height ?? null, duration };
}

/** The main picture. Where mediabunny has read it too, its word on size and length stands, as in the tags. */
async function filmIn(
  path: string,
  recording: Recording | undefined,
  timeLimit: number,
  known?: Stream,
): Promise<Film | undefined> {
  if (!ffmpeg) return undefined;
  const deadline = performance.now() + timeLimit;
  const stream = known ?? mainStream(await probeHeaders(ffmpeg, path, timeLimit), "picture");
  if (!stream) return undefined;
  const { width, height, length } = recording?.picture ?? stream;
  return { ffmpeg, path, picture: { ...stream, width, height, length }, deadline };
}
