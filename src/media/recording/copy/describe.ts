import { hasText } from "../../bytes.ts";
import { TRACK_KINDS } from "../../container/outline.ts";
import type { Picture, Recording } from "../recording.ts";
import { mainOf } from "../tracks.ts";
import type { Track } from "./source.ts";

/** No real picture is wider, and a false size must not reach the catalogue. */
const MAX_SIDE = 65_535;

/** Whether mediabunny can give a track's packets, in a way that plays as the track is meant to. */
export async function isReadable({ reader, isSpliced }: Track): Promise<boolean> {
  return !isSpliced && Boolean(await reader?.getCodec());
}

/** The main picture and then the main sound, of those that the file has. */
export async function mainTracks(tracks: Track[]): Promise<Track[]> {
  const candidates = await Promise.all(
    tracks.map(async (track) => ({
      track,
      length: track.end - track.start,
      isDefault: track.isDefault,
      isUsable: await isReadable(track),
    })),
  );
  return TRACK_KINDS.flatMap(
    (kind) => mainOf(candidates.filter(({ track }) => track.kind === kind))?.track ?? [],
  );
}

export async function describe(tracks: Track[]): Promise<Recording> {
  const main = await mainTracks(tracks);
  const [picture, sound] = TRACK_KINDS.map((kind) => main.find((track) => track.kind === kind));
  const duration = Math.max(...main.map(({ end }) => end)) - Math.min(...main.map(({ start }) => start));
  if (!Number.isFinite(duration)) throw new Error("the recording has no length");
  return {
    picture: picture && (await describePicture(picture)),
    sound: sound && { length: sound.end - sound.start },
    duration: Math.round(duration * 1000) / 1000,
  };
}

async function describePicture({ reader, start, end, displayBoxes = [] }: Track): Promise<Picture> {
  if (!reader?.isVideoTrack()) throw new Error("the picture cannot be read");
  const [width, height] = [await reader.getDisplayWidth(), await reader.getDisplayHeight()];
  if (![width, height].every((side) => Number.isInteger(side) && side > 0 && side <= MAX_SIDE))
    throw new Error("the picture's size is impossible");
  return {
    width,
    height,
    length: end - start,
    // Apple's HEVC has its transparency in a second layer, which this box announces.
    isTransparent: (await reader.canBeTransparent()) || displayBoxes.some((box) => hasText(box, "almo", 4)),
  };
}
