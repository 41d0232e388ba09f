import { stat } from "node:fs/promises";
import { isDiskFull } from "../../base/errors.ts";
import { copyBytes } from "../container/file.ts";
import { TRACK_KINDS, type TrackKind } from "../container/outline.ts";
import type { JobFile, Reach } from "../facts.ts";
import { cannotClean, refuseBusy } from "../refusals.ts";
import { type Conversion, convert } from "./convert/convert.ts";
import { type Ffmpeg, wasStopped } from "./ffmpeg.ts";
import { mainStream, probeHeaders, type Stream } from "./probe.ts";
import { reachOf } from "./reach.ts";
import {
  type Cleaned,
  type CopyFailure,
  isFailure,
  LONGEST_TRANSCODE_MS,
  notPlayedEverywhere,
} from "./recording.ts";
import { copyRecording, describeRecording } from "./remux.ts";

// Decides between copying a recording and converting it, so that the result plays.

const PROBE_LIMIT_MS = 5000;
/** A transcode may take this many times the video's length, within bounds. */
const TRANSCODE_LIMIT = { factor: 20, least: 600_000, most: LONGEST_TRANSCODE_MS };
/** The share of a picture's bit rate that a second try aims at. x264 may overshoot. */
const LEANER = 0.85;

export interface CleanRequest {
  file: JobFile;
  /** When the file's last byte came, by `Date.now()`. */
  receivedAt: number;
  /** How long after that a conversion must have ended, in milliseconds. */
  conversionLimit: number;
  /** When a video that only most devices play is transcoded. With "later", so is one that takes too long to convert now. */
  transcode: "never" | "now" | "later";
}

/** What ffprobe makes of a file, if anything. */
interface Judgement {
  picture?: Stream;
  reach?: Reach;
  /** The kind of track for whose sake few browsers play it. */
  unplayable: TrackKind | undefined;
}

/** What has been written to a job's `to`. */
export interface Result extends Judgement {
  cleaned: Cleaned;
}

/** Copies what plays and converts what does not, while the sender waits. */
export async function makePlayable(ffmpeg: Ffmpeg | undefined, request: CleanRequest): Promise<Result> {
  const { file, transcode } = request;
  const waited = Date.now() - request.receivedAt;
  const copied = await copyRecording(file.path, file.to, { mustPlay: ffmpeg && transcode !== "later" });
  const copy = isFailure(copied) ? copied : await resultOf(ffmpeg, file, copied);
  const needsConverting = isFailure(copy) || copy.unplayable;
  const result = needsConverting ? await convertInTime(ffmpeg, request, copy, waited) : copy;

  const isWorthTrying = transcode === "now" || (transcode === "never" && result.picture?.isInterlaced);
  if (!ffmpeg || result.reach !== "most" || !isWorthTrying) return result;
  const conversion = { file, reach: "all", deadline: deadlineOf(request), isUrgent: true } as const;
  return convertOver(ffmpeg, conversion, needsConverting ? undefined : pictureThatPlays(result)).catch(
    (error: unknown) => (isDiskFull(error) ? Promise.reject(error) : result),
  );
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
  const conversion = { file, reach: "all", deadline, isUrgent: false, onProgress } as const;
  return convertOver(ffmpeg, conversion, pictureThatPlays(await judge(ffmpeg, file.path)));
}

async function convertInTime(
  ffmpeg: Ffmpeg | undefined,
  request: CleanRequest,
  copy: Result | CopyFailure,
  waited: number,
): Promise<Result> {
  const { file, transcode, conversionLimit } = request;
  const { reason, kind, detail }: CopyFailure = isFailure(copy)
    ? copy
    : { reason: notPlayedEverywhere(copy.unplayable) };
  if (!ffmpeg)
    throw cannotClean(`${reason} Installing ffmpeg on the server would let it convert such files.`, detail);
  try {
    const deadline = deadlineOf(request);
    return await convertOver(ffmpeg, { file, reach: "most", blamed: kind, reason, deadline, isUrgent: true });
  } catch (error) {
    if (!wasStopped(error)) throw error;
    if (transcode === "later" && !isFailure(copy)) return copy;
    // It is not the file's fault if much of its time went in waiting for its turn.
    if (waited > conversionLimit / 4) throw refuseBusy();
    throw cannotClean(
      `${reason} Converting it would take longer than the limit of ${conversionLimit / 1000} s: send a shorter one, or export it as H.264 and AAC.`,
    );
  }
}

/** Whatever is at `to` already stays there unless this succeeds. A file whose picture `plays` gets no heavier. */
async function convertOver(ffmpeg: Ffmpeg, conversion: Conversion, plays?: Stream): Promise<Result> {
  const { file } = conversion;
  const aside = `${file.via}-cleaned`;
  for (const bitRate of plays ? [undefined, LEANER * plays.bitRate] : [undefined]) {
    const cleaned = await convert(ffmpeg, { ...conversion, bitRate, file: { ...file, to: aside } });
    if (plays && (await stat(aside)).size > file.size) continue;
    await copyBytes(aside, file.to);
    return resultOf(ffmpeg, file, cleaned);
  }
  throw new Error("the result is heavier than a video that plays as it is");
}

/** One that is only too large or combed, and so need not change format. */
function pictureThatPlays({ picture, reach }: Judgement): Stream | undefined {
  return picture?.codec === "h264" && reach === "most" ? picture : undefined;
}

async function resultOf(ffmpeg: Ffmpeg | undefined, file: JobFile, cleaned: Cleaned): Promise<Result> {
  const judged = ffmpeg && (await judge(ffmpeg, file.to).catch(() => undefined));
  if (!judged) return { cleaned, unplayable: cleaned.unplayable };
  // H.264 has no transparency, so such a picture is as good as it gets.
  const isFinal = judged.reach === "most" && cleaned.picture?.isTransparent;
  return { ...judged, cleaned, reach: isFinal ? "all" : judged.reach };
}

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
