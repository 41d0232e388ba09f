import { encode as encodeBlurhash } from "blurhash";
import type { Sharp } from "sharp";
import { rgbaToThumbHash } from "thumbhash";
import type { Pdq } from "../../base/ids.ts";
import type { ProbeResult, Size } from "../facts.ts";
import { encodeImage } from "./encode.ts";
import { fitInside } from "./geometry.ts";
import { pdqHashes } from "./pdq.ts";
import { type Decoded, decodeOnce } from "./pixels.ts";

const THUMB_BOX = { width: 384, height: 384 };
/** Placeholders keep only a few waves of colour. */
const PLACEHOLDER_BOX = { width: 24, height: 24 };
const HASHED_SIDE = 512;
const LEAST_SIDE_TO_HASH = 160;
/** Of 255. Scenes by daylight have 30 to 70, and a fade or a title on black has less than this. */
const ENOUGH_CONTRAST = 16;
/** A frame that is neither nearly black nor nearly white needs less. It is a dull scene, and the next would be too. */
const LIT = { from: 48, to: 208, contrast: 4 };
/** No further frame is begun after this long. A video that is dark throughout would keep its sender waiting for all of them. */
const SEARCH_MS = 2000;

/** The least size at which an image can be previewed and hashed. A long one's thumbnail is too narrow to be hashed. */
export function previewSize(size: Size): Size {
  if (Math.max(size.width, size.height) <= HASHED_SIDE) return size;
  const thumb = fitInside(size, THUMB_BOX);
  if (Math.min(thumb.width, thumb.height) >= LEAST_SIDE_TO_HASH) return thumb;
  return fitInside(
    size,
    size.width < size.height
      ? { ...size, width: LEAST_SIDE_TO_HASH }
      : { ...size, height: LEAST_SIDE_TO_HASH },
  );
}

/** As the reference has it, a picture of some `size` is squashed to a square unless it is small. White shows through it. */
export async function hashPixels(pixels: Decoded, size: Size): Promise<Pdq[]> {
  const square = { width: HASHED_SIDE, height: HASHED_SIDE };
  const { data, info } = await pixels("srgb")
    .resize({ ...square, fit: "fill", withoutEnlargement: true })
    .flatten({ background: "white" })
    .toColourspace("srgb")
    .raw()
    .toBuffer({ resolveWithObject: true });
  return pdqHashes(data, info, Math.max(size.width, size.height) > HASHED_SIDE ? square : info);
}

/** The thumbnail and the placeholders of a still image of a known size, and its hashes. */
export async function previewAndHash(pixels: Decoded, size: Size): Promise<ProbeResult> {
  const thumbSize = fitInside(size, THUMB_BOX);
  const small = await decodeOnce(pixels().resize(thumbSize));
  const isEnough = previewSize(size).width <= thumbSize.width && previewSize(size).height <= thumbSize.height;
  return { ...(await preview(small, size)), pdq: await hashPixels(isEnough ? small : pixels, size) };
}

/** The thumbnail keeps the picture's colours. Apps draw placeholders as sRGB. */
export async function preview(pixels: Decoded, size: Size): Promise<ProbeResult> {
  const thumb = await encodeImage(pixels().resize(fitInside(size, THUMB_BOX)), "webp");
  const { width, height } = fitInside(size, PLACEHOLDER_BOX);
  const tiny = await decodeOnce(pixels().resize(width, height, { fit: "fill" }));
  const rgba = (image: Sharp): Promise<Buffer> => image.ensureAlpha().raw().toBuffer();
  // A blurhash has no transparency.
  const opaque = new Uint8ClampedArray(await rgba(tiny("srgb").flatten({ background: "white" })));
  const [across, down] = width >= height ? [4, 3] : [3, 4];
  const blurhash = encodeBlurhash(opaque, width, height, across, down);
  const thumbhash = Buffer.from(rgbaToThumbHash(width, height, await rgba(tiny("srgb")))).toString("base64");
  return { facts: { width: size.width, height: size.height, blurhash, thumbhash }, thumb };
}

/** The first of some frames that shows something, or else the one that shows most. Only the very first must decode. */
export async function firstThatShows(frames: AsyncIterable<Decoded>): Promise<Decoded> {
  const until = performance.now() + SEARCH_MS;
  let best: { frame: Decoded; contrast: number } | undefined;
  try {
    for await (const frame of frames) {
      const { mean, contrast } = await brightnessOf(frame);
      if (contrast >= (mean > LIT.from && mean < LIT.to ? LIT.contrast : ENOUGH_CONTRAST)) return frame;
      if (!best || contrast > best.contrast) best = { frame, contrast };
      if (performance.now() > until) break;
    }
  } catch (error) {
    if (!best) throw error;
  }
  return best?.frame as Decoded;
}

/** Its mean and its standard deviation, seen from afar. */
async function brightnessOf(frame: Decoded): Promise<{ mean: number; contrast: number }> {
  const small = frame().resize({ ...PLACEHOLDER_BOX, fit: "fill" });
  const greys = await small.flatten({ background: "white" }).greyscale().raw().toBuffer();
  const meanOf = (power: number): number =>
    greys.reduce((sum, grey) => sum + grey ** power, 0) / greys.length;
  return { mean: meanOf(1), contrast: Math.sqrt(Math.max(0, meanOf(2) - meanOf(1) ** 2)) };
}
