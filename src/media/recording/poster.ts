import sharp, { type Sharp } from "sharp";
import type { ProbeResult } from "../facts.ts";
import { encodeImage, fitInside } from "../image/encode.ts";
import { preview } from "../image/preview.ts";
import type { Ffmpeg } from "./ffmpeg.ts";
import type { Recording } from "./recording.ts";

/** A recording's facts, with a poster and its previews when ffmpeg is there and can draw one. */
export async function probeResultOf(
  path: string,
  recording: Recording,
  ffmpeg: Ffmpeg | undefined,
  maxSide: number,
): Promise<ProbeResult> {
  const facts = {
    width: recording.picture?.width ?? null,
    height: recording.picture?.height ?? null,
    duration: recording.duration,
  };
  if (!ffmpeg || !recording.picture) return { facts };
  try {
    const size = fitInside(recording.picture, { width: maxSide, height: maxSide });
    const pixels = await ffmpeg.frame(path, recording.picture, size);
    const frame = (): Sharp => sharp(pixels, { raw: { ...size, channels: 3 } });
    const [previews, poster] = await Promise.all([preview(frame(), size), encodeImage(frame(), "jpeg")]);
    return { facts: { ...previews.facts, ...facts }, thumb: previews.thumb, poster };
  } catch {
    return { facts };
  }
}
