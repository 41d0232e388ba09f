import { cannotClean } from "../refusals.ts";

const MAX_TRACKS = 32;

export function limitTracks(count: number): void {
  if (count > MAX_TRACKS) throw cannotClean(`The file has more than the limit of ${MAX_TRACKS} tracks.`);
}

export const TRACK_KINDS = ["picture", "sound"] as const;

export type TrackKind = (typeof TRACK_KINDS)[number];

/** A track of picture or sound, as its container lists it. */
export interface ListedTrack {
  kind: TrackKind;
  /** Whether a player would choose it. */
  isDefault: boolean;
  isEncrypted?: boolean;
  /** Whether it only illustrates the chapters of another, as in an audiobook. */
  isChapterArt?: boolean;
  /** How many packets the index has, where it has them all. */
  packets?: number;
  /** When an edit list starts and stops showing it, in seconds. Editors trim so, and leave the rest in the file. */
  shownFrom?: number;
  shownUntil?: number;
  /** Whether it is made of several parts, which a copy of its packets would not play as they are meant. */
  isSpliced?: boolean;
  /** Whether an edit list plays some of it faster or slower. ffmpeg does not follow that either. */
  changesSpeed?: boolean;
  /** The MP4 boxes that say how to display the picture, such as its HDR levels. */
  displayBoxes?: Buffer[];
  /** Its codec's name in MP4, where the picture can be shown only as Dolby Vision. */
  dolbyName?: string;
}

/**
 * What a container says of itself. It is read without the library that does the copying, so that what that
 * library overlooks is noticed.
 */
export interface Outline {
  /** Whether the file ends before its own structure does. One that was written as a stream says nothing. */
  endsEarly: boolean;
  /** The copying library and ffmpeg both read such a file's samples backwards, which makes them noise. */
  isBigEndianWav?: boolean;
  /** In the file's order. */
  tracks?: ListedTrack[];
  /** Names in the file that the copying library stumbles on, and others of the same meaning to read in their place. */
  synonyms?: { position: number; name: string }[];
  /** Where an MP3's frames begin. The copying library would not look far for them. */
  readFrom?: number;
  /** In formats that are little but packets, the bytes that those should come to. */
  packetBytes?: number;
  /** Whether the length in the header is of the picture and sound alone, and no estimate. */
  statesLength?: boolean;
}
