import type { Sharp } from "sharp";
import type { EncodedImage } from "../facts.ts";

export const IMAGE_FORMATS = ["jpeg", "png", "webp", "gif", "avif"] as const;

export type ImageFormat = (typeof IMAGE_FORMATS)[number];

/** The format's own limit. */
export const MAX_WEBP_SIDE = 16_383;

/** `crisp` is for screenshots and drawings, whose sharp coloured edges suffer at the settings for photos. */
export async function encodeImage(image: Sharp, format: ImageFormat, crisp = false): Promise<EncodedImage> {
  const encoders: Record<ImageFormat, () => Sharp> = {
    jpeg: () => image.flatten({ background: "white" }).jpeg({ quality: 82 }),
    png: () => image.png(),
    webp: () => image.webp({ quality: crisp ? 90 : 80, smartSubsample: crisp, effort: 2 }),
    gif: () => image.gif({ effort: 1, dither: 0, keepDuplicateFrames: true }),
    avif: () => image.avif({ quality: 55, effort: 1 }),
  };
  return finish(encoders[format](), format);
}

/** Runs a pipeline whose encoder has been chosen. */
export async function finish(image: Sharp, format: ImageFormat): Promise<EncodedImage> {
  const { data, info } = await image.toBuffer({ resolveWithObject: true });
  return { bytes: data, type: `image/${format}`, width: info.width, height: info.pageHeight ?? info.height };
}
