import { readFile } from "node:fs/promises";
import sharp, { type Metadata, type Sharp, type SharpOptions } from "sharp";
import { formatBytes, formatCount } from "../../base/units.ts";
import { hasText } from "../bytes.ts";
import { endsInsideBox } from "../container/boxes.ts";
import { MediaFile } from "../container/file.ts";
import type { EncodedImage, JobFile, Size } from "../facts.ts";
import { cannotClean, refuseCutShort } from "../refusals.ts";
import { isWide, openInP3, openPixels } from "./colour/convert.ts";
import { heifColours, pngColours } from "./colour/named.ts";
import { profileOf } from "./colour/profile.ts";
import type { ColourSpace } from "./colour/space.ts";
import { decoding } from "./failure.ts";
import { MAX_IMAGE_FILE } from "./formats.ts";
import { openingChunks } from "./png-chunks.ts";
import { numberIn } from "./strip/exif.ts";
import { isCommonJpeg } from "./strip/jpeg.ts";
import { stripImage } from "./strip/strip.ts";
import { tiffOf } from "./tiff.ts";

/** JPEG shrinks while it is decoded, so it may be larger than formats that are held whole. */
const MAX_JPEG_MEGAPIXELS = 260;
const MAX_MEGAPIXELS = 110;
const MAX_FRAMES = 2000;
const MAX_ANIMATION_MEGAPIXELS = 500;
/** TIFF's mark on a page that only stands for another. Raw files begin with one. */
const [SUBFILE_TYPE, IS_PREVIEW] = [254, 1];

// libvips can load SVG, PDF and more, none of which a stranger may reach.
sharp.block({ operation: ["VipsForeignLoad"] });
sharp.unblock({
  operation: ["Jpeg", "Png", "Webp", "Nsgif", "Tiff", "Heif"].map((name) => `VipsForeignLoad${name}`),
});
sharp.cache(false);

/** An image whose header has been read and is within the limits. Its size is that of one upright frame. */
export interface ImageHeader extends Size {
  path: string;
  /** In bytes. */
  size: number;
  frames: number;
  /** Whether it is stored another way up than it is shown. */
  isTurned: boolean;
  metadata: Metadata;
  /** Set where the file names colours other than sRGB's, and has no profile for sharp to go by. */
  colours: ColourSpace | undefined;
}

export function requireImageWithin(limit: number, size: number, what: "image" | "SVG"): void {
  if (size > limit)
    throw cannotClean(
      `The ${what} is ${formatBytes(size)}, and the limit for ${what}s is ${formatBytes(limit)}.`,
    );
}

/** Quick, and safe on any input: it decodes no pixels. */
export async function readImageHeader(file: JobFile): Promise<ImageHeader> {
  const { path, size, head } = file;
  requireImageWithin(MAX_IMAGE_FILE, size, "image");
  const isHeif = hasText(head, "ftyp", 4);
  if (isHeif && (await isCutShort(path))) throw refuseCutShort("image");
  // A phone's HEIC has hundreds of tiles, which is more items than libvips allows by default.
  const metadata = await decoding(() =>
    sharp(path, { limitInputPixels: false, unlimited: isHeif, failOn: "error" }).metadata(),
  );
  const { format, pages = 1, autoOrient } = metadata;
  if (format === "tiff" && numberIn(head, SUBFILE_TYPE) & IS_PREVIEW)
    throw cannotClean("This server cannot develop a camera's raw file: export it as a JPEG.");
  const chunks = format === "png" ? await openingChunks(file) : undefined;
  // sharp sees only the first frame of a PNG.
  const pngFrames = chunks?.get("acTL")?.length === 8 ? chunks.get("acTL")?.readUInt32BE() : undefined;
  const frames = format === "gif" || format === "webp" ? pages : pngFrames || 1;

  const megapixels = (autoOrient.width * autoOrient.height) / 1e6;
  const limit = format === "jpeg" ? MAX_JPEG_MEGAPIXELS : MAX_MEGAPIXELS;
  if (megapixels > limit) {
    throw cannotClean(
      `The image is ${autoOrient.width}x${autoOrient.height}, and the limit is ${limit} megapixels.`,
    );
  }
  if (frames > MAX_FRAMES)
    throw cannotClean(`The animation has ${formatCount(frames, "frame")}, and the limit is ${MAX_FRAMES}.`);
  if (frames > 1 && megapixels * frames > MAX_ANIMATION_MEGAPIXELS) {
    throw cannotClean(
      `The animation's frames total more than the limit of ${MAX_ANIMATION_MEGAPIXELS} megapixels.`,
    );
  }
  const colours =
    isHeif && !metadata.icc ? await decoding(() => heifColours(path)) : chunks && pngColours(chunks);
  // Browsers ignore an animated WebP's orientation, and sharp cannot apply it.
  const isTurned = (metadata.orientation ?? 1) > 1 && !(format === "webp" && frames > 1);
  const { width, height } = isTurned ? autoOrient : metadata;
  return { path, size, width, height, frames, isTurned, metadata, colours };
}

interface Reading extends Size, Pick<SharpOptions, "animated" | "failOn" | "page"> {
  /** For a format that carries no profile. */
  needsSrgb?: boolean;
}

/** Hands `use` the image at a size that it covers, upright, in sRGB or Display P3. What sharp writes from it has no metadata. */
export function withImage<T>(
  header: ImageHeader,
  reading: Reading,
  use: (image: Sharp) => Promise<T>,
): Promise<T> {
  const { path, metadata, colours } = header;
  const { width, height, needsSrgb, animated = false, page, failOn = "error" } = reading;
  const isHeic = metadata.compression === "hevc";
  const isDeep = !isHeic && metadata.depth === "ushort";
  // Real cameras write files that draw warnings, so only errors and missing data count as failure.
  const options = { animated, page, failOn, autoOrient: header.isTurned, limitInputPixels: false };
  return decoding(async () => {
    const profile = colours ? profileOf(colours) : metadata.icc;
    if (!isHeic && !colours) {
      const staysWide = !needsSrgb && (await isWide(profile));
      return use((staysWide ? openInP3(path, options, isDeep) : sharp(path, options)).resize(width, height));
    }
    // Converting colours takes ten times as long as resizing, so it is left until there are fewer pixels.
    const stored = isHeic ? await openHeic(header) : sharp(path, { ...options, ignoreIcc: true });
    const { data, info } = await stored
      .resize(width, height)
      .toColourspace(isDeep ? "rgb16" : "srgb")
      .raw({ depth: isDeep ? "ushort" : "uchar" })
      .toBuffer({ resolveWithObject: true });
    const pixels = { ...info, data };
    return use(needsSrgb ? sharp(tiffOf(pixels, profile)) : await openPixels(pixels, profile));
  });
}

/** The image as it is, without its metadata. There is none in a format that cannot be copied so, or that must be turned. */
export async function strippedCopy(header: ImageHeader): Promise<EncodedImage | undefined> {
  const { path, width, height, metadata } = header;
  // Browsers disagree on the colours of inks.
  if (header.isTurned || ["heif", "tiff"].includes(metadata.format) || metadata.space === "cmyk")
    return undefined;
  const bytes = await decoding(async () => stripImage(await readFile(path)));
  if (bytes && metadata.format === "jpeg" && !isCommonJpeg(bytes)) return undefined;
  return bytes && { bytes, type: `image/${metadata.format}`, width, height };
}

/** sharp cannot encode an animated PNG, so one can be neither resized nor turned. */
export async function copyAnimatedPng(header: ImageHeader): Promise<EncodedImage> {
  const copy = await strippedCopy(header);
  if (!copy) throw cannotClean("An animated PNG cannot be turned upright.");
  return copy;
}

/** sharp cannot decode HEVC. */
async function openHeic({ path, metadata }: ImageHeader): Promise<Sharp> {
  const { decodeHeic } = await import("./heic/heic.ts");
  const { data, ...raw } = await decodeHeic(path, metadata.hasAlpha);
  return sharp(data, { raw, limitInputPixels: false });
}

async function isCutShort(path: string): Promise<boolean> {
  await using file = await MediaFile.open(path);
  return await endsInsideBox(file);
}
