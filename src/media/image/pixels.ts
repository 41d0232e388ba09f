import sharp, { type Sharp } from "sharp";

/** Starts a pipeline, in the picture's own colours and with their profile, or in sRGB. */
export type Decoded = (colours?: "own" | "srgb") => Sharp;

/** Decodes once, for any number of pipelines. Raw pixels would lose their profile. */
export async function decodeOnce(image: Sharp): Promise<Decoded> {
  const tiff = await image.tiff({ compression: "none", predictor: "none" }).toBuffer();
  return (colours = "own") => (colours === "own" ? sharp(tiff).keepIccProfile() : sharp(tiff));
}
