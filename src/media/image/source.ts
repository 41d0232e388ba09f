import { readFile } from "node:fs/promises";
import sharp, { type Metadata, type Sharp, type SharpOptions } from "sharp";
import { formatBytes, formatCount } from "../../base/units.ts";
import { hasText } from "../bytes.ts";
import { endsInsideBox } from "../container/boxes.ts";
import { MediaFile } from "../container/file.ts";
import type { EncodedImage, JobFile, Size } from "../facts.ts";
import { cannotClean, refuseCutShort } from "../refusals.ts";
import { heifColours, pngColours } from "./colour/named.ts";
import { profileOf } from "./colour/profile.ts";
import type { ColourSpace } from "./colour/space.ts";
import { decoding } from "./failure.ts";
import { MAX_IMAGE_FILE } from "./formats.ts";
import { openingChunks } from "./png-chunks.ts";
import { stripImage } from "./strip/strip.ts";
import { writeTiff } from "./tiff.ts";

/** JPEG shrinks while it is decoded, so it may be larger than formats that are held whole. */
const MAX_JPEG_MEGAPIXELS = 260;
const MAX_MEGAPIXELS = 110;
const MAX_FRAMES = 2000;
const MAX_ANIMATION_MEGAPIXELS = 500;

// libvips can load SVG, PDF and more, none of which a stranger may reach.
sharp.block({ operation: ["VipsForeignLoad"] });
sharp.unblock({
  operation: ["Jpeg", "Png", "Webp", "Nsgif", "Tiff", "Heif"].map((name) => `VipsForeignLoad${name}`),
});
sharp.cache(false);

/** An image whose header has been read and is within the limits. Its size is that of one upright frame. */
export interface ImageHeader extends Size {
  path: string;
  via: string;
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
  const { path, via, size, head } = file;
  requireImageWithin(MAX_IMAGE_FILE, size, "image");
  const isHeif = hasText(head, "ftyp", 4);
  if (isHeif && (await isCutShort(path))) throw refuseCutShort("image");
  // A phone's HEIC has hundreds of tiles, which is more items than libvips allows by default.
  const metadata = await decoding(() =>
    sharp(path, { limitInputPixels: false, unlimited: isHeif, failOn: "error" }).metadata(),
  );
  const { format, pages = 1, autoOrient } = metadata;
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
  return { path, via, size, width, height, frames, isTurned, metadata, colours };
}

/** Hands `use` the image at a size that it covers, upright and in sRGB. What sharp writes from it carries no metadata. */
export function withImage<T>(
  header: ImageHeader,
  { width, height, animated = false, failOn = "error" }: Size & Pick<SharpOptions, "animated" | "failOn">,
  use: (image: Sharp) => Promise<T>,
): Promise<T> {
  const { path, via, metadata, colours } = header;
  const isHeic = metadata.compression === "hevc";
  return decoding(async () => {
    if (!isHeic && !colours)
      return use(open(path, { animated, failOn, autoOrient: header.isTurned }).resize(width, height));
    // Converting colours takes ten times as long as resizing, so it is left until there are fewer pixels.
    const stored = isHeic
      ? await openHeic(header)
      : open(path, { failOn, ignoreIcc: true, autoOrient: true });
    const isDeep = !isHeic && metadata.depth === "ushort";
    const { data, info } = await stored
      .resize(width, height)
      .toColourspace(isDeep ? "rgb16" : "srgb")
      .raw({ depth: isDeep ? "ushort" : "uchar" })
      .toBuffer({ resolveWithObject: true });
    await writeTiff(via, { ...info, data }, colours ? profileOf(colours) : metadata.icc);
    return use(open(via));
  });
}

/** The image as it is, without its metadata. There is none in a format that cannot be copied so, or that must be turned. */
export async function strippedCopy(header: ImageHeader): Promise<EncodedImage | undefined> {
  const { path, width, height, metadata } = header;
  if (header.isTurned || ["heif", "tiff"].includes(metadata.format)) return undefined;
  const bytes = await decoding(async () => stripImage(await readFile(path)));
  return bytes && { bytes, type: `image/${metadata.format}`, width, height };
}

/** sharp cannot encode an animated PNG, so one can be neither resized nor turned. */
export async function copyAnimatedPng(header: ImageHeader): Promise<EncodedImage> {
  const copy = await strippedCopy(header);
  if (!copy) throw cannotClean("An animated PNG cannot be turned upright.");
  return copy;
}

function open(path: string, options: SharpOptions = {}): Sharp {
  // Real cameras write files that draw warnings, so only errors and missing data count as failure.
  return sharp(path, { failOn: "error", ...options, limitInputPixels: false });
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
