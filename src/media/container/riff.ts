import { hasText } from "../bytes.ts";
import type { MediaFile } from "./file.ts";
import type { Outline } from "./outline.ts";

const MAX_CHUNKS = 256;
/** A program that writes to a pipe cannot go back to fill a length in, and leaves a huge one. */
const UNKNOWN_LENGTH = 0x7fff_0000;

/** WAV and AVI, and AIFF, which is the same with its bytes in the other order. */
export function startsLikeRiff(head: Buffer): boolean {
  return /^(RIFF|FORM)/.test(head.toString("latin1", 0, 4));
}

/** Many programs get the outer length a little wrong, so only the chunk of picture or sound is held to its own. */
export async function outlineRiff(file: MediaFile): Promise<Outline> {
  const isBigEndian = hasText(await file.read(0, 4), "FORM");
  for (let at = 12, count = 0; at < file.end && count < MAX_CHUNKS; count++) {
    const header = await file.read(at, 12);
    const length = isBigEndian ? header.readUInt32BE(4) : header.readUInt32LE(4);
    if (/^(data|SSND|LIST....movi)/s.test(header.toString("latin1")))
      return { endsEarly: length < UNKNOWN_LENGTH && at + length > file.end };
    at += 8 + length + (length % 2);
  }
  return { endsEarly: false };
}
