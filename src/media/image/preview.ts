import { encode as encodeBlurhash } from "blurhash";
import sharp, { type Sharp } from "sharp";
import { rgbaToThumbHash } from "thumbhash";
import type { Pdq } from "../../base/ids.ts";
import type { ProbeResult, Size } from "../facts.ts";
import { encodeImage } from "./encode.ts";
import { fitInside } from "./geometry.ts";
import { pdqHashes } from "./pdq.ts";

const THUMB_BOX = { width: 384, height: 384 };
/** Placeholders keep only a few waves of colour. */
const PLACEHOLDER_BOX = { width: 24, height: 24 };
const HASHED_SIDE = 512;
const LEAST_SIDE_TO_HASH = 160;

/** Decodes once, and gives a way to start any number of pipelines from the result. */
export async function decodeOnce(image: Sharp): Promise<() => Sharp> {
  const { data, info } = await image.raw().toBuffer({ resolveWithObject: true });
  return () => sharp(data, { raw: { width: info.width, height: info.height, channels: info.channels } });
}

/** The least size at which `preview` needs an image. A long one's thumbnail is too narrow to be hashed. */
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
export async function hashPixels(image: Sharp, size: Size): Promise<Pdq[]> {
  const square = { width: HASHED_SIDE, height: HASHED_SIDE };
  const { data, info } = await image
    .resize({ ...square, fit: "fill", withoutEnlargement: true })
    .flatten({ background: "white" })
    .toColourspace("srgb")
    .raw()
    .toBuffer({ resolveWithObject: true });
  return pdqHashes(data, info, Math.max(size.width, size.height) > HASHED_SIDE ? square : info);
}

/** The thumbnail, the placeholders and the hashes of a still image of a known size. */
export async function preview(pixels: () => Sharp, size: Size): Promise<ProbeResult> {
  const thumbSize = fitInside(size, THUMB_BOX);
  const small = await decodeOnce(pixels().resize(thumbSize));
  const isEnough = previewSize(size).width <= thumbSize.width && previewSize(size).height <= thumbSize.height;
  const pdq = await hashPixels(isEnough ? small() : pixels(), size);
  const thumb = await encodeImage(small(), "webp");

  const { width, height } = fitInside(size, PLACEHOLDER_BOX);
  const rgba = await small().resize(width, height, { fit: "fill" }).ensureAlpha().raw().toBuffer();
  const [across, down] = width >= height ? [4, 3] : [3, 4];
  const blurhash = encodeBlurhash(new Uint8ClampedArray(rgba), width, height, across, down);
  const thumbhash = Buffer.from(rgbaToThumbHash(width, height, rgba)).toString("base64");
  return { facts: { width: size.width, height: size.height, blurhash, thumbhash }, thumb, pdq };
}
