import type { JobFile } from "../../facts.ts";
import type { Ffmpeg } from "../ffmpeg.ts";
import { mapOf } from "../ffmpeg.ts";
import { type Cleaned, isFailure, LONGEST_TRANSCODE_MS } from "../recording.ts";
import { copyRecording, describeRecording } from "../remux.ts";
import { type Extent, findLoss } from "./compare.ts";
import { asH264 } from "./encoding.ts";

/** A transcode may take this many times the video's length, within bounds. */
const TIME_LIMIT = { factor: 20, least: 600_000, most: LONGEST_TRANSCODE_MS };

/** Re-encodes a cleaned video as H.264 and AAC, which may take hours. The result is cleaned and checked in turn. */
export async function transcode(
  ffmpeg: Ffmpeg,
  { path, via, to }: JobFile,
  onProgress: (fraction: number) => void,
): Promise<Cleaned> {
  const { picture, sound, duration } = await describeRecording(path);
  if (!picture) throw new Error("there is no picture");
  const options = [
    ...["-xerror", "-map", mapOf(picture), "-map", "0:a?", "-c:a", "aac", "-b:a", "160k"],
    ...(await asH264(ffmpeg, picture, "veryfast")),
  ];
  await ffmpeg.write(
    path,
    via,
    { input: [], output: options },
    {
      timeLimit: Math.min(Math.max(duration * 1000 * TIME_LIMIT.factor, TIME_LIMIT.least), TIME_LIMIT.most),
      onProgress: (seconds) => onProgress(seconds / duration),
    },
  );
  const copied = await copyRecording(via, to);
  if (isFailure(copied)) throw new Error(copied.detail ?? copied.reason);
  const extentOf = (track?: { length: number }): Extent | undefined =>
    track && { least: track.length, most: track.length };
  const lost = findLoss(copied, { picture: extentOf(picture), sound: extentOf(sound) });
  if (lost) throw new Error(`the result lacks some of the ${lost}`);
  return copied;
}
