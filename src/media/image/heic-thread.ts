import { readFile, writeFile } from "node:fs/promises";
import decode from "heic-decode";
import { answerThread } from "../thread.ts";
import { tiffHeader } from "./tiff.ts";

export interface HeicJob {
  from: string;
  to: string;
  /** Which of the file's images is the photo. */
  page: number;
  icc: Uint8Array | undefined;
  /** For a file that names Display P3 by its code, and so carries no profile. */
  displayP3: Uint8Array;
}

/** A colour box that gives primaries number 12 of ITU-T H.273. */
const NAMES_DISPLAY_P3 = Buffer.from("colrnclx\0\x0c", "latin1");

// sharp cannot decode HEVC, and takes no colour profile with raw pixels. An uncompressed TIFF carries both.
await answerThread(async ({ from, to, page, icc, displayP3 }: HeicJob) => {
  const buffer = await readFile(from);
  const image = (await decode.all({ buffer }))[page];
  if (!image) throw new Error("the file has no primary image");
  const { width, height, data } = await image.decode();
  const profile = icc ?? (buffer.includes(NAMES_DISPLAY_P3) ? displayP3 : undefined);
  await writeFile(to, [tiffHeader(width, height, profile), Buffer.from(data.buffer)]);
});
