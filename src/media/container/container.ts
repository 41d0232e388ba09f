import type { InputFile } from "../facts.ts";
import { MediaFile } from "./file.ts";
import { outlineFrames } from "./frames.ts";
import { matroskaTrackKinds, outlineMatroska, startsLikeMatroska } from "./matroska.ts";
import { mp4TrackKinds, outlineMp4, startsLikeMp4 } from "./mp4.ts";
import { oggTrackKinds, outlineOgg, startsLikeOgg } from "./ogg.ts";
import type { Outline, TrackKind } from "./outline.ts";
import { outlineRiff, startsLikeRiff } from "./riff.ts";

export async function readOutline(file: MediaFile): Promise<Outline> {
  const head = await file.read(0, 8);
  if (startsLikeMp4(head)) return outlineMp4(file);
  if (startsLikeMatroska(head)) return outlineMatroska(file);
  if (startsLikeOgg(head)) return outlineOgg(file);
  return startsLikeRiff(head) ? outlineRiff(file) : outlineFrames(file);
}

/** The kinds of track in an MP4, Matroska or Ogg file, which look alike with or without a picture. Quick on any input. */
export async function trackKinds({ path, head }: InputFile): Promise<TrackKind[]> {
  if (startsLikeOgg(head)) return oggTrackKinds(head);
  if (!startsLikeMp4(head) && !startsLikeMatroska(head)) return [];
  await using file = await MediaFile.open(path);
  return await (startsLikeMp4(head) ? mp4TrackKinds(file) : matroskaTrackKinds(file));
}
