import { stat } from "node:fs/promises";
import { isDiskFull } from "../../base/errors.ts";
import { TRACK_KINDS, type TrackKind } from "../container/outline.ts";
import type { JobFile, Reach } from "../facts.ts";
import { cannotClean, refuseBusy } from "../refusals.ts";
import { type Conversion, convert } from "./convert/convert.ts";
import { type Ffmpeg, wasStopped } from "./ffmpeg.ts";
import { mainStream, probeHeaders, type Stream } from "./probe.ts";
import { reachOf } from "./reach.ts";
import { type Cleaned, type CopyFailure, isFailure, LONGEST_TRANSCODE_MS } from "./recording.ts";
import { copyRecording, describeRecording } from "./remux.ts";

// Decides between copying a recording and converting it, so that the result plays.

const PROBE_LIMIT_MS = 5000;
/** A transcode may take this many times the video's length, within bounds. */
const TRANSCODE_LIMIT = { factor: 20, least: 600_000, most: LONGEST_TRANSCODE_MS };

export interface CleanRequest {
  file: JobFile;
  /** When the file's last byte came, by `Date.now()`. */
  receivedAt: number;
  /** How long after that a conversion must have ended, in milliseconds. */
  conversionLimit: number;
  /** When a video that only most devices play is transcoded. With "later", all converting that can wait is left until then. */
  transcode: "never" | "now" | "later";
}

/** What has been written to a job's `to`, and what ffprobe makes of it, if anything. */
export interface Result {
  cleaned: Cleaned;
  picture?: Stream;
  reach?: Reach;
  /** The kind of track for whose sake few browsers play it, or none. */
  unplayable: TrackKind | undefined;
}

/** Copies what plays and converts what does not, while the sender waits. */
export async function makePlayable(ffmpeg: Ffmpeg | undefined, request: CleanRequest): Promise<Result> {
  const waited = Date.now() - request.receivedAt;
  const result = await copyOrConvert(ffmpeg, request, waited);
  const { file, transcode } = request;
  const isWorthTrying = transcode === "now" || (transcode === "never" && result.picture?.isInterlaced);
  if (!ffmpeg || result.reach !== "most" || !isWorthTrying) return result;
  try {
    return await improve(ffmpeg, result, { file, deadline: deadlineOf(request), isUrgent: true });
  } catch (error) {
    if (isDiskFull(error)) throw error;
    // One that was stopped has not yet written over the first result.
    return wasStopped(error) ? result : copyOrConvert(ffmpeg, request, waited);
  }
}

/** Makes a cleaned video play on all devices, which may take hours. */
export async function transcodeCopy(
  ffmpeg: Ffmpeg,
  file: JobFile,
  onProgress: (fraction: number) => void,
): Promise<Result> {
  const { factor, least, most } = TRANSCODE_LIMIT;
  const { duration } = await describeRecording(file.path);
  const deadline = performance.now() + Math.min(Math.max(duration * 1000 * factor, least), most);
  return improve(ffmpeg, await judge(ffmpeg, file.path), { file, deadline, isUrgent: false, onProgress });
}

async function copyOrConvert(
  ffmpeg: Ffmpeg | undefined,
  request: CleanRequest,
  waited: number,
): Promise<Result> {
  const { file, transcode, conversionLimit } = request;
  const copied = await copyRecording(file.path, file.to);
  const copy = isFailure(copied) ? undefined : await resultOf(ffmpeg, file, copied);
  if (copy && (!copy.unplayable || (transcode === "later" && copy.reach))) return copy;

  const { reason, kind, detail }: CopyFailure = isFailure(copied)
    ? copied
    : { reason: `The recording's ${copy?.unplayable} is in a format that browsers do not all play.` };
  if (!ffmpeg)
    throw cannotClean(`${reason} Installing ffmpeg on the server would let it convert such files.`, detail);
  try {
    const goal = { reach: "most", blamed: kind, isUrgent: true } as const;
    return await resultOf(
      ffmpeg,
      file,
      await convert(ffmpeg, { ...goal, file, reason, deadline: deadlineOf(request) }),
    );
  } catch (error) {
    if (!wasStopped(error)) throw error;
    // It is not the file's fault if much of its time went in waiting for its turn.
    if (waited > conversionLimit / 4) throw refuseBusy();
    throw cannotClean(
      `${reason} Converting it would take longer than the limit of ${conversionLimit / 1000} s: send a shorter one, or export it as H.264 and AAC.`,
    );
  }
}

/** H.264 that plays as it is gives way only to something lighter. */
async function improve(ffmpeg: Ffmpeg, before: Judgement, run: Omit<Conversion, "reach">): Promise<Result> {
  const { file } = run;
  const cleaned = await convert(ffmpeg, { ...run, reach: "all" });
  if (before.picture?.codec === "h264" && before.reach === "most" && (await stat(file.to)).size > file.size)
    throw new Error("the result is heavier than a video that plays as it is");
  return resultOf(ffmpeg, file, cleaned);
}

async function resultOf(ffmpeg: Ffmpeg | undefined, file: JobFile, cleaned: Cleaned): Promise<Result> {
  const judged = ffmpeg && (await judge(ffmpeg, file.to).catch(() => undefined));
  if (!judged) return { cleaned, unplayable: cleaned.unplayable };
  // H.264 has no transparency, so such a picture is as good as it gets.
  const isFinal = judged.reach === "most" && cleaned.picture?.isTransparent;
  return { ...judged, cleaned, reach: isFinal ? "all" : judged.reach };
}

type Judgement = Omit<Result, "cleaned">;

async function judge(ffmpeg: Ffmpeg, path: string): Promise<Judgement> {
  const probed = await probeHeaders(ffmpeg, path, PROBE_LIMIT_MS);
  const main = TRACK_KINDS.flatMap((kind) => mainStream(probed, kind) ?? []);
  const playedBy = (reach: Reach): Stream | undefined =>
    main.find((stream) => reachOf(stream, probed.container) === reach);
  const unplayable = playedBy("few")?.kind;
  const reach = unplayable ? "few" : playedBy("most") ? "most" : "all";
  return { picture: mainStream(probed, "picture"), reach, unplayable };
}

function deadlineOf({ receivedAt, conversionLimit }: CleanRequest): number {
  return performance.now() + receivedAt + conversionLimit - Date.now();
}
