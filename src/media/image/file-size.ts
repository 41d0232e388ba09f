import type { Sharp } from "sharp";
import type { EncodedImage } from "../facts.ts";
import { encodeImage, finish, type ImageFormat } from "./encode.ts";

type Encoder = (image: Sharp) => Sharp;

/** The quickest lossless encoding is under this many times the weight of a thorough one. */
const QUICK_LOSSLESS_FACTOR = 4;

const lossless: Encoder = (image) => image.webp({ lossless: true, effort: 2, quality: 50 });
const jpeg =
  (quality: number): Encoder =>
  (image) =>
    image.jpeg({ quality });
const webp =
  (quality: number): Encoder =>
  (image) =>
    image.webp({ quality, alphaQuality: quality, effort: 2 });
const avif =
  (quality: number): Encoder =>
  (image) =>
    image.avif({ quality, effort: 1 });
const png =
  (colours: number): Encoder =>
  (image) =>
    image.png({ colours, dither: 0, effort: 1, compressionLevel: 9 });
const gif: Encoder = (image) =>
  image.gif({ effort: 1, dither: 0, colours: 128, interFrameMaxError: 8, keepDuplicateFrames: true });

/** Ever lighter ways to encode: those that still look well, and those for when nothing else will do. */
const LIGHTER: Record<ImageFormat, { fair: Encoder[]; poor: Encoder[] }> = {
  jpeg: { fair: [65, 45].map(jpeg), poor: [25, 10, 1].map(jpeg) },
  webp: { fair: [lossless, webp(55)], poor: [30, 10, 1].map(webp) },
  avif: { fair: [55, 40, 25].map(avif), poor: [10, 1].map(avif) },
  png: { fair: [png(256)], poor: [16, 4, 2].map(png) },
  gif: { fair: [gif], poor: [] },
};

export function lightest(image: EncodedImage, other: EncodedImage | undefined): EncodedImage {
  return other && other.bytes.length < image.bytes.length ? other : image;
}

/** A WebP that is lossless or lossy, whichever is lighter. */
export async function lighterWebp(pixels: () => Sharp, crisp: boolean): Promise<EncodedImage> {
  const lossy = await encodeImage(pixels(), "webp", crisp);
  // A photo would spend a second on showing what this shows in a quarter of that.
  const quick = await finish(pixels().webp({ lossless: true, effort: 0, quality: 1 }), "webp");
  if (quick.bytes.length > QUICK_LOSSLESS_FACTOR * lossy.bytes.length) return lossy;
  return lightest(lightest(await finish(lossless(pixels()), "webp"), quick), lossy);
}

interface EncodingOptions {
  pixels(): Sharp;
  format: ImageFormat;
  /** The source as it is, which is taken before an encoding that looks poor. */
  copy?(): Promise<EncodedImage | undefined>;
}

/** The best encoding within a number of bytes or, if none is, the lightest. */
export async function noHeavierThan(
  limit: number,
  { pixels, format, copy }: EncodingOptions,
): Promise<EncodedImage> {
  const { fair, poor } = LIGHTER[format];
  const attempt = (encode: Encoder) => () => finish(encode(pixels()), format);
  let best: EncodedImage | undefined;
  for (const make of [...fair.map(attempt), copy, ...poor.map(attempt)]) {
    const made = await make?.();
    best = best ? lightest(best, made) : made;
    if (best && best.bytes.length <= limit) break;
  }
  return best as EncodedImage;
}
