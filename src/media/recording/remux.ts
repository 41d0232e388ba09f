import { MP4, QTFF } from "mediabunny";
import { errorMessage, isDiskFull, Refusal } from "../../base/errors.ts";
import { MediaFile } from "../container/file.ts";
import { startsLikeMp4 } from "../container/mp4.ts";
import { hasStrayPackets } from "../container/mp4-packets.ts";
import type { InputFile } from "../facts.ts";
import { cannotClean, refuseCutShort } from "../refusals.ts";
import { blankCopy } from "./copy/blank.ts";
import { type CopyOptions, copyTracks } from "./copy/copy.ts";
import { CopyError } from "./copy/copy-error.ts";
import { describe } from "./copy/describe.ts";
import { Source } from "./copy/source.ts";
import type { Cleaned, CopyFailure, Recording } from "./recording.ts";

export async function describeRecording(from: string): Promise<Recording> {
  await using source = await Source.open(from);
  return await describe(await source.tracks());
}

/** Copying and converting would both take a damaged index at its word, and publish tags as if they were sound. */
export async function requirePacketsInPlace({ path, head }: InputFile): Promise<void> {
  if (!startsLikeMp4(head)) return;
  await using file = await MediaFile.open(path);
  // An index that cannot even be read is as damaged.
  if (await hasStrayPackets(file).catch(() => true))
    throw cannotClean("The recording is damaged: its index points outside its picture and sound.");
}

/** Remuxes a recording, or says why it would have to be converted. It refuses one that converting would not help. */
export function copyRecording(
  from: string,
  to: string,
  options?: CopyOptions,
): Promise<Cleaned | CopyFailure> {
  return withSource(from, (source) => copyWhole(source, to, options));
}

/** Cleans an HLS file with every offset unchanged. One that cannot be read by itself has no description. */
export function blankRecording(from: string, to: string): Promise<Recording | CopyFailure | undefined> {
  return withSource(from, (source) => blankCopy(source, from, to));
}

async function withSource<T>(path: string, use: (source: Source) => Promise<T>): Promise<T | CopyFailure> {
  try {
    await using source = await Source.open(path);
    return await use(source);
  } catch (error) {
    if (error instanceof Refusal || isDiskFull(error)) throw error;
    return error instanceof CopyError
      ? { reason: error.message, kind: error.kind }
      : { reason: "This server cannot copy the recording as it is.", detail: errorMessage(error) };
  }
}

async function copyWhole(source: Source, to: string, options?: CopyOptions): Promise<Cleaned> {
  if (source.outline.isBigEndianWav) throw cannotClean("This server cannot read big-endian WAV (RIFX).");
  if (source.outline.tracks?.some(({ changesSpeed }) => changesSpeed))
    throw cannotClean(
      "The recording changes its speed by an edit list, which browsers ignore: export it again.",
    );
  if (!source.outline.endsEarly) return copyTracks(source, to, options);
  // An MP4 may overstate the length of its last box. Its index then shows whether any packet is missing.
  const format = await source.input.getFormat().catch(() => undefined);
  const hasIndex =
    (format === MP4 || format === QTFF) &&
    source.outline.tracks?.every(({ packets }) => packets !== undefined);
  if (!hasIndex) throw refuseCutShort();
  return copyTracks(source, to).catch((error: unknown) => {
    throw isDiskFull(error) ? error : refuseCutShort();
  });
}
