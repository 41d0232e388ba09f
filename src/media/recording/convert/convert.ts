import { isDiskFull, Refusal } from "../../../base/errors.ts";
import { MiB } from "../../../base/units.ts";
import type { JobFile } from "../../facts.ts";
import { cannotClean } from "../../refusals.ts";
import { type Ffmpeg, type RunOptions, wasStopped } from "../ffmpeg.ts";
import { decoderFor, measureTracks, probeHeaders, type Stream } from "../probe.ts";
import { type Cleaned, isFailure } from "../recording.ts";
import { copyRecording, describeRecording } from "../remux.ts";
import { type Extent, findLoss } from "./compare.ts";
import { paced } from "./pace.ts";
import { type Goal, type Selection, selectTracks, waysToConvert } from "./strategies.ts";

/** What ffmpeg writes is held to this many times what was sent, or to `least` bytes. */
const MAX_GROWTH = { factor: 4, least: 256 * MiB };
/** Going through the original's packets is part of the check, which may go on for so long after the deadline. */
const MEASURE_LIMIT_MS = 3000;
/** In seconds. A picture that comes out shorter by more has lost the pause on its last frame. */
const LEAST_PAUSE = 0.1;

export interface Conversion extends Goal {
  /** ffmpeg writes to its `via`. That file is then cleaned and checked like any other. */
  file: JobFile;
  /** By `performance.now()`. An urgent one is given up as soon as it is clearly too slow for that. */
  deadline: number;
  /** Why it is converted, as a sentence for its sender. */
  reason?: string;
  onProgress?(fraction: number): void;
}

/** Has ffmpeg make something that can be copied. When time runs out, it throws an error that `wasStopped` recognises. */
export async function convert(ffmpeg: Ffmpeg, conversion: Conversion): Promise<Cleaned> {
  const { file, deadline, reason = "" } = conversion;
  const probed = await probeHeaders(ffmpeg, file.path, deadline - performance.now()).catch(
    (error: unknown) => {
      throw wasStopped(error)
        ? error
        : cannotClean("The file is in no format that this server can read.", error);
    },
  );
  const selection = selectTracks(probed);
  let refusal: unknown;
  for (const options of await waysToConvert(ffmpeg, selection, conversion)) {
    try {
      await write(ffmpeg, conversion, selection, options);
      return await checkAndCopy(ffmpeg, conversion, selection);
    } catch (error) {
      if (wasStopped(error) || isDiskFull(error)) throw error;
      refusal =
        error instanceof Refusal
          ? error
          : cannotClean(`${reason} ffmpeg could not convert it.`.trim(), error);
    }
  }
  throw refusal;
}

function write(
  ffmpeg: Ffmpeg,
  { file: { path, size, via }, deadline, isUrgent, onProgress }: Conversion,
  { picture, sounds: [sound] }: Selection,
  options: string[],
): Promise<void> {
  const sizeLimit = ["-fs", String(Math.max(MAX_GROWTH.factor * size, MAX_GROWTH.least))];
  // In the background there is a copy to fall back on, so no need to make the best of a frame that does not decode.
  const strictness = isUrgent ? [] : ["-xerror"];
  const length = Math.max(picture?.length ?? 0, sound?.length ?? 0);
  const run: RunOptions = isUrgent
    ? paced(length, deadline)
    : { timeLimit: deadline - performance.now(), onProgress: (seconds) => onProgress?.(seconds / length) };
  const flags = { input: decoderFor(picture), output: [...options, ...strictness, ...sizeLimit] };
  return ffmpeg.write(path, via, flags, run);
}

async function checkAndCopy(
  ffmpeg: Ffmpeg,
  { file: { path, via, to }, deadline }: Conversion,
  { container, picture, sounds: [sound] }: Selection,
): Promise<Cleaned> {
  const timeLimit = Math.max(0, deadline - performance.now()) + MEASURE_LIMIT_MS;
  const lengths = await measureTracks(ffmpeg, path, container, timeLimit);
  const hasEditList = container === "mov";
  const extentOf = (stream: Stream | undefined): Extent | undefined => {
    const least = stream && lengths.get(stream.index);
    if (!stream || least === undefined) return undefined;
    // Only an edit list can hide something, which a copy that is too long would show.
    return { least, most: hasEditList ? Math.max(least, stream.length) : Number.POSITIVE_INFINITY };
  };
  const written = await describeRecording(via);
  const lost = findLoss(written, { picture: extentOf(picture), sound: extentOf(sound) });
  if (lost) throw cannotClean(`Converting the recording would change the length of its ${lost}.`);
  if (picture?.isTransparent && !written.picture?.isTransparent)
    throw cannotClean("Converting the recording would lose its transparency.");

  // ffmpeg knows when each frame begins, and forgets how long the last one stays.
  const pause = hasEditList && picture && written.picture ? picture.length - written.picture.length : 0;
  const pictureLength = pause > LEAST_PAUSE ? picture?.length : undefined;
  const copied = await copyRecording(via, to, { pictureLength }).catch((cause: unknown) => {
    // A refusal would speak of the original, and this is about what ffmpeg made of it.
    throw new Error("the converted file cannot be copied", { cause });
  });
  if (isFailure(copied)) throw new Error(copied.detail ?? copied.reason);
  return copied;
}
