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

export interface EncodedImage extends Size {
  bytes: Buffer;
  type: string;
}

/** What looking at a file gives: facts, and pictures that stand for it. */
export interface ProbeResult {
  facts: Partial<MediaFacts>;
  thumb?: EncodedImage;
  poster?: EncodedImage;
}

/** A new file made from an upload. The caller disposes of it. */
export interface Optimised extends ProbeResult {
  file: SpooledFile;
  type: string;
}
