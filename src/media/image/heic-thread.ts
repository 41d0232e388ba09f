import { readFile } from "node:fs/promises";
import decode from "heic-decode";
import { answerThread } from "../thread.ts";
import { writeTiff } from "./tiff.ts";

export interface HeicJob {
  from: string;
  to: string;
  /** Which of the file's images is the photo. */
  page: number;
  icc: Uint8Array | undefined;
}

// sharp cannot decode HEVC.
await answerThread(async ({ from, to, page, icc }: HeicJob) => {
  const image = (await decode.all({ buffer: await readFile(from) }))[page];
  if (!image) throw new Error("the file has no primary image");
  const { width, height, data } = await image.decode();
  await writeTiff(to, { width, height, channels: 4, data: Buffer.from(data.buffer) }, icc);
});
