import { Refusal } from "../base/errors.ts";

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
export interface Findings {
  facts: Partial<MediaFacts>;
  thumb?: EncodedImage;
  poster?: EncodedImage;
}

/** Refuses a file that cannot be made safe to post, and says how to publish it all the same. */
export function cannotClean(reason: string, cause?: unknown): Refusal {
  return new Refusal("bad-media", `${reason} To publish it as it is, use /upload or no_transform.`, {
    cause,
  });
}
