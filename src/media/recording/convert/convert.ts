import { isDiskFull, Refusal } from "../../../base/errors.ts";
import { MiB } from "../../../base/units.ts";
import type { JobFile } from "../../facts.ts";
import { cannotClean } from "../../refusals.ts";
import { type Ffmpeg, wasStopped } from "../ffmpeg.ts";
import { type Cleaned, type CopyFailure, isFailure } from "../recording.ts";
import { copyRecording } from "../remux.ts";
import { type Extent, findLoss } from "./compare.ts";
import { paced } from "./pace.ts";
import { measureTracks, probeHeaders, type Stream } from "./probe.ts";
import { decoderFor, type Selection, selectTracks, waysToConvert } from "./strategies.ts";

/** What ffmpeg writes is held to this many times what was sent, or to `least` bytes. */
const MAX_GROWTH = { factor: 4, least: 256 * MiB };
/** Going through the original's packets is part of the check, which comes after the deadline. */
const MEASURE_LIMIT_MS = 3000;

interface Conversion {
  /** ffmpeg writes to its `via`. That file is then cleaned and checked like any other. */
  file: JobFile;
  /** What kept the recording from being copied. */
  failure: CopyFailure;
  /** By `performance.now()`. */
  deadline: number;
}

/** Has ffmpeg make something that can be copied. When time runs out, it throws an error that `wasStopped` recognises. */
export async function convert(ffmpeg: Ffmpeg, conversion: Conversion): Promise<Cleaned> {
  const { file, failure, deadline } = conversion;
  const probed = await probeHeaders(ffmpeg, file.path, deadline - performance.now()).catch(
    (error: unknown) => {
      throw wasStopped(error)
        ? error
        : cannotClean("The file is in no format that this server can read.", error);
    },
  );
  const selection = selectTracks(probed);
  let refusal: unknown;
  for (const options of await waysToConvert(ffmpeg, selection, failure.kind)) {
    try {
      return await attempt(ffmpeg, conversion, selection, options);
    } catch (error) {
      if (wasStopped(error) || isDiskFull(error)) throw error;
      refusal =
        error instanceof Refusal
          ? error
          : cannotClean(`${failure.reason} ffmpeg could not convert it.`, error);
    }
  }
  throw refusal;
}

async function attempt(
  ffmpeg: Ffmpeg,
  { file: { path, size, via, to }, deadline }: Conversion,
  { container, picture, sounds: [sound] }: Selection,
  options: string[],
): Promise<Cleaned> {
  const sizeLimit = ["-fs", String(Math.max(MAX_GROWTH.factor * size, MAX_GROWTH.least))];
  const length = Math.max(picture?.length ?? 0, sound?.length ?? 0);
  await ffmpeg.write(
    path,
    via,
    { input: decoderFor(picture), output: [...options, ...sizeLimit] },
    paced(length, deadline),
  );
  const lengths = await measureTracks(ffmpeg, path, container, MEASURE_LIMIT_MS);
  const copied = await copyRecording(via, to).catch((cause: unknown) => {
    // A refusal would speak of the original, and this is about what ffmpeg made of it.
    throw new Error("the converted file cannot be copied", { cause });
  });
  if (isFailure(copied)) throw new Error(copied.detail ?? copied.reason);

  const extentOf = (stream: Stream | undefined): Extent | undefined => {
    const least = stream && lengths.get(stream.index);
    if (!stream || least === undefined) return undefined;
    // Only an edit list can hide something, which a copy that is too long would show.
    return { least, most: container === "mov" ? Math.max(least, stream.length) : Number.POSITIVE_INFINITY };
  };
  const lost = findLoss(copied, { picture: extentOf(picture), sound: extentOf(sound) });
  if (lost) throw cannotClean(`Converting the recording would change the length of its ${lost}.`);
  if (picture?.isTransparent && !copied.picture?.isTransparent)
    throw cannotClean("Converting the recording would lose its transparency.");
  return copied;
}
