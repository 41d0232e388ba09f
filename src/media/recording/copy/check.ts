import type { Recording } from "../recording.ts";
import { CopyError } from "./copy-error.ts";
import { describe } from "./describe.ts";
import { type SurveyedTrack, sampleSizeOf } from "./packets.ts";
import { type ReadableTrack, Source, type Track } from "./source.ts";
import { survey } from "./survey.ts";

/** In seconds. Formats differ in whether they can hide the packet or two that start a decoder. */
const LEEWAY = 0.15;
/** A last packet of sound that lasts less may count as shown or not, by how its times are rounded. */
const SLIVER = 0.001;

/** A track that was sent, and how many packets were written for it. */
export type Expected = SurveyedTrack & { written: number };

/** Reads a copy back and compares each track with the one that was sent. It describes the copy, or throws. */
export async function checkCopy(path: string, expected: Expected[], origin: number): Promise<Recording> {
  await using copy = await Source.open(path);
  const tracks = await copy.tracks();
  for (const [index, sent] of expected.entries()) {
    if (copy.outline.endsEarly || !(await matches(tracks[index], sent, origin)))
      throw new CopyError(`A copy of the recording would lose some of its ${sent.kind}.`, sent.kind);
  }
  return await describe(tracks);
}

async function matches(track: Track | undefined, sent: Expected, origin: number): Promise<boolean> {
  if (!track?.reader || track.kind !== sent.kind) return false;
  const { reader } = track;
  const keepsTime = [track.start - sent.start, track.end - sent.end].every(
    (shift) => Math.abs(shift + origin) <= LEEWAY,
  );
  if (!keepsTime || (await formOf({ ...track, reader })) !== (await formOf(sent))) return false;
  const { packets, shown } = await survey({ ...track, reader });
  // Sound that is not compressed has no packets of its own, so its length is all that there is to compare.
  if (await sampleSizeOf(reader)) return shown > 0;
  const slivers = sent.kind === "sound" && sent.end - sent.survey.lastTime < SLIVER ? 1 : 0;
  return packets === sent.written && shown >= sent.survey.shown - slivers && shown > 0;
}

/** All that must stay the same of how a track is presented. */
async function formOf({ reader }: ReadableTrack): Promise<string> {
  const form = reader.isVideoTrack()
    ? [reader.getDisplayWidth(), reader.getDisplayHeight(), reader.getRotation(), reader.canBeTransparent()]
    : [];
  return (await Promise.all([reader.getCodec(), ...form])).join();
}
