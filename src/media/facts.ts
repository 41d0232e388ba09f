import type { Pdq } from "../base/ids.ts";
import { MiB } from "../base/units.ts";
import type { SpooledFile } from "../store/spool.ts";

export interface Size {
  width: number;
  height: number;
}

/** What can be learnt from a file's bytes. Sizes are as displayed, after rotation. */
export interface MediaFacts {
  width: number | null;
  height: number | null;
  /** In seconds. */
  duration: number | null;
  blurhash: string | null;
  thumbhash: string | null;
}

export const NO_FACTS: MediaFacts = {
  width: null,
  height: null,
  duration: null,
  blurhash: null,
  thumbhash: null,
};

/** Of a poster or a thumbnail, in bytes. */
export const MAX_PREVIEW_SIZE = 8 * MiB;

export interface EncodedImage extends Size {
  bytes: Buffer;
  type: string;
}

/** What looking at a file gives: facts, and pictures that stand for it. */
export interface ProbeResult {
  facts: Partial<MediaFacts>;
  thumb?: EncodedImage;
  poster?: EncodedImage;
  /** Of an image that was decoded. A plain one has none. A video's take longer, and are a job of their own. */
  pdq?: Pdq[];
  /** Whether the rest was not ready in time, and is still to be made. */
  isLate?: boolean;
}

/** A file on this machine's disk. */
export interface InputFile {
  path: string;
  size: number;
  /** The first few kilobytes. */
  head: Buffer;
}

/** A file as a decoder is given it. The server removes whatever is left in its folder. */
export interface JobFile extends InputFile {
  /** Where the result goes. */
  to: string;
  /** For a file on the way there. */
  via: string;
}

/** What a decoder has written to a job's `to`. */
export interface JobOutput extends ProbeResult {
  type: string;
  /** Of a recording, where ffprobe could tell. */
  reach?: Reach;
}

/** On how many of today's devices a recording plays as it should. */
export type Reach = "all" | "most" | "few";

/** A new file made from an upload. The caller disposes of it. */
export interface Optimised extends JobOutput {
  file: SpooledFile;
}
