import sharp, { type Metadata, type Sharp } from "sharp";
import { errorCode, errorMessage, Refusal } from "../../base/errors.ts";
import { essence } from "../../base/media-type.ts";
import { formatBytes, formatCount, MiB } from "../../base/units.ts";
import type { Spool, SpooledFile } from "../../store/spool.ts";
import { isCutShort } from "../boxes.ts";
import { cannotClean, type Size } from "../facts.ts";
import { runThread } from "../thread.ts";
import type { HeicJob } from "./heic-thread.ts";
import { pngFrames } from "./png.ts";

const DECODABLE = ["jpeg", "png", "webp", "gif", "avif", "tiff", "heic", "heif"].map(
  (name) => `image/${name}`,
);

export const MAX_IMAGE_FILE = 256 * MiB;
/** JPEG shrinks while it is decoded, so it may be larger than formats that are held whole. */
const MAX_JPEG_MEGAPIXELS = 260;
const MAX_MEGAPIXELS = 110;
const MAX_FRAMES = 2000;
const MAX_ANIMATION_MEGAPIXELS = 500;
const TIME_LIMIT_SECONDS = 90;

// These hold for the whole process. libvips can load SVG, PDF and more, none of which a stranger may reach.
sharp.block({ operation: ["VipsForeignLoad"] });
sharp.unblock({
  operation: ["Jpeg", "Png", "Webp", "Nsgif", "Tiff", "Heif"].map((name) => `VipsForeignLoad${name}`),
});
sharp.cache(false);

export function isDecodableImage(type: string): boolean {
  return DECODABLE.includes(essence(type));
}

/** An image whose header has been read and is within the limits. Its size is that of one upright frame. */
export interface ImageHeader extends Size {
  path: string;
  frames: number;
  metadata: Metadata;
}

/** Quick, and safe on any input: it decodes no pixels. */
export async function readImageHeader({ path, size, head }: SpooledFile): Promise<ImageHeader> {
  if (size > MAX_IMAGE_FILE)
    throw cannotClean(
      `The image is ${formatBytes(size)}, and the limit for images is ${formatBytes(MAX_IMAGE_FILE)}.`,
    );

  const isHeif = head.toString("latin1", 4, 8) === "ftyp";
  if (isHeif && (await isCutShort(path))) throw cannotClean("The image is cut short.");
  // A phone's HEIC has hundreds of tiles, which is more items than libvips allows by default.
  const metadata = await decoding(() =>
    sharp(path, { limitInputPixels: false, unlimited: isHeif, failOn: "error" }).metadata(),
  );
  const { format, pages = 1, autoOrient } = metadata;
  const frames =
    format === "png" ? await pngFrames(path, head) : format === "gif" || format === "webp" ? pages : 1;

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
  return { path, ...autoOrient, frames, metadata };
}

/** Hands `use` the image, upright and in sRGB. What sharp writes from it carries no metadata. */
export async function withImage<T>(
  header: ImageHeader,
  options: { spool: Spool; animated?: boolean },
  use: (image: Sharp) => Promise<T>,
): Promise<T> {
  await using converted = header.metadata.compression === "hevc" ? options.spool.scratch() : undefined;
  return await decoding(async () => {
    if (converted) await convertHeic(header, converted.path);
    // Real cameras write files that draw warnings, so only errors and missing data count as failure.
    const image = sharp(converted?.path ?? header.path, {
      animated: options.animated,
      autoOrient: true,
      failOn: "error",
      limitInputPixels: false,
    });

    return use(image.timeout({ seconds: TIME_LIMIT_SECONDS }));
  });
}

async function convertHeic({ path, metadata }: ImageHeader, to: string): Promise<void> {
  const swatch = sharp({ create: { width: 1, height: 1, channels: 3, background: "black" } }).withIccProfile(
    "p3",
  );
  const { icc: displayP3 = new Uint8Array() } = await sharp(await swatch.png().toBuffer()).metadata();
  const job: HeicJob = { from: path, to, page: metadata.pagePrimary ?? 0, icc: metadata.icc, displayP3 };
  await runThread("image/heic-thread", job, TIME_LIMIT_SECONDS * 1000);
}

/** Blames the file for a decoder's failure, without repeating the decoder's words, which hold paths. */
async function decoding<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof Refusal || errorCode(error) === "ENOSPC") throw error;
    const isTimeout = errorMessage(error).startsWith("timeout");
    const problem = isTimeout
      ? `takes longer than the limit of ${TIME_LIMIT_SECONDS} s to convert`
      : "is damaged, cut short or not an image";
    throw cannotClean(`The image ${problem}.`, error);
  }
}
