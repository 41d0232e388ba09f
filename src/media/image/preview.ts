import { encode as encodeBlurhash } from "blurhash";
import sharp, { type Sharp } from "sharp";
import { rgbaToThumbHash } from "thumbhash";
import type { ProbeResult, Size } from "../facts.ts";
import { encodeImage, fitInside } from "./encode.ts";

const THUMB_BOX = { width: 384, height: 384 };
/** Placeholders keep only a few waves of colour. */
const PLACEHOLDER_BOX = { width: 24, height: 24 };

/** Decodes once, and gives a way to start any number of pipelines from the result. */
export async function decodeOnce(image: Sharp): Promise<() => Sharp> {
  const { data, info } = await image.raw().toBuffer({ resolveWithObject: true });
  return () => sharp(data, { raw: { width: info.width, height: info.height, channels: info.channels } });
}

export function thumbSize(size: Size): Size {
  return fitInside(size, THUMB_BOX);
}

/** The thumbnail and the placeholders of a still image of a known size. */
export async function preview(image: Sharp, size: Size): Promise<ProbeResult> {
  const small = await decodeOnce(image.resize(thumbSize(size)));
  const thumb = await encodeImage(small(), "webp");

  const { width, height } = fitInside(size, PLACEHOLDER_BOX);
  const rgba = await small().resize(width, height, { fit: "fill" }).ensureAlpha().raw().toBuffer();
  const [across, down] = width >= height ? [4, 3] : [3, 4];
  const blurhash = encodeBlurhash(new Uint8ClampedArray(rgba), width, height, across, down);
  const thumbhash = Buffer.from(rgbaToThumbHash(width, height, rgba)).toString("base64");
  return { facts: { width: size.width, height: size.height, blurhash, thumbhash }, thumb };
}
