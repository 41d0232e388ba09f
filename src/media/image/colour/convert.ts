import sharp, { type Sharp, type SharpOptions } from "sharp";
import { type Pixels, tiffOf } from "../tiff.ts";

// What Sepal encodes is in sRGB, or in Display P3 where its source can hold colours that sRGB cannot.

/** A grey, and the same with all the green that there is. */
const SAMPLES = Buffer.of(128, 128, 128, 128, 255, 128);
/** Of 255. Display P3's green takes 70 of the red away, and European television's 10. */
const WIDE_RED_LOSS = 20;

/** Whether a profile's green lies well outside sRGB. One that is not for RGB, or is damaged, has no effect. */
export async function isWide(profile: Buffer | undefined): Promise<boolean> {
  if (!profile) return false;
  const tiff = tiffOf({ width: 2, height: 1, channels: 3, data: SAMPLES }, profile);
  const [grey = 0, , , greenish = 0] = await sharp(tiff, { failOn: "none" }).raw().toBuffer();
  return grey - greenish > WIDE_RED_LOSS;
}

/** Left to itself, sharp would go through sRGB on the way to Display P3, and clip. */
export function openInP3(input: string | Buffer, options: SharpOptions, isDeep: boolean): Sharp {
  const image = sharp(input, { ...options, ignoreIcc: true }).withIccProfile("p3");
  return isDeep ? image.toColourspace("rgb16") : image;
}

/** Pixels that a profile describes, on their way to the space that suits them. */
export async function openPixels(pixels: Pixels, profile: Buffer | undefined): Promise<Sharp> {
  const tiff = tiffOf(pixels, profile);
  const isDeep = pixels.data.length > pixels.width * pixels.height * pixels.channels;
  return (await isWide(profile)) ? openInP3(tiff, {}, isDeep) : sharp(tiff);
}
