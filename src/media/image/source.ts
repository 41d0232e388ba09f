import { readFile } from "node:fs/promises";
import sharp, { type Metadata, type Sharp, type SharpOptions } from "sharp";
import { essence } from "../../base/media-type.ts";
import { formatBytes, formatCount, MiB } from "../../base/units.ts";
import type { Spool, SpooledFile } from "../../store/spool.ts";
import { endsInsideBox } from "../container/boxes.ts";
import { MediaFile } from "../container/file.ts";
import type { EncodedImage, Size } from "../facts.ts";
import { cannotClean, refuseCutShort } from "../refusals.ts";
import { runThread } from "../thread.ts";
import { heifColours, pngColours } from "./colour/named.ts";
import { profileOf } from "./colour/profile.ts";
import type { ColourSpace } from "./colour/space.ts";
import { decoding, TIME_LIMIT_SECONDS } from "./failure.ts";
import type { HeicJob } from "./heic-thread.ts";
import { openingChunks } from "./png-chunks.ts";
import { stripImage } from "./strip/strip.ts";
import { writeTiff } from "./tiff.ts";

const DECODABLE = ["jpeg", "png", "webp", "gif", "avif", "tiff", "heic", "heif"].map(
  (name) => `image/${name}`,
);

export const MAX_IMAGE_FILE = 256 * MiB;
/** JPEG shrinks while it is decoded, so it may be larger than formats that are held whole. */
const MAX_JPEG_MEGAPIXELS = 260;
const MAX_MEGAPIXELS = 110;
const MAX_FRAMES = 2000;
const MAX_ANIMATION_MEGAPIXELS = 500;
/** An image whose colours are converted is held whole: up to this size, with all its bits. */
const MAX_DEEP_MEGAPIXELS = 36;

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
  /** In bytes. */
  size: number;
  frames: number;
  /** Whether it is stored another way up than it is shown. */
  isTurned: boolean;
  metadata: Metadata;
  /** Set where the file names colours other than sRGB's, and has no profile for sharp to go by. */
  colours: ColourSpace | undefined;
}

/** Quick, and safe on any input: it decodes no pixels. */
export async function readImageHeader(file: SpooledFile): Promise<ImageHeader> {
  const { path, size, head } = file;
  if (size > MAX_IMAGE_FILE)
    throw cannotClean(
      `The image is ${formatBytes(size)}, and the limit for images is ${formatBytes(MAX_IMAGE_FILE)}.`,
    );

  const isHeif = head.toString("latin1", 4, 8) === "ftyp";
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
  return { path, size, width, height, frames, isTurned, metadata, colours };
}

/** Hands `use` the image, upright and in sRGB. What sharp writes from it carries no metadata. */
export async function withImage<T>(
  header: ImageHeader,
  options: { spool: Spool; animated?: boolean },
  use: (image: Sharp) => Promise<T>,
): Promise<T> {
  const { path, metadata, colours } = header;
  const isHeic = metadata.compression === "hevc";
  await using converted = isHeic || colours ? options.spool.scratch() : undefined;
  return await decoding(async () => {
    if (!converted) return use(open(path, { animated: options.animated, autoOrient: header.isTurned }));
    const icc = colours ? profileOf(colours) : metadata.icc;
    const job: HeicJob = { from: path, to: converted.path, page: metadata.pagePrimary ?? 0, icc };
    await (isHeic
      ? runThread("image/heic-thread", job, TIME_LIMIT_SECONDS * 1000)
      : giveProfile(header, job));
    return use(open(converted.path));
  });
}

/** The image as it is, without its metadata. There is none in a format that cannot be copied so, or that must be turned. */
export async function strippedCopy(header: ImageHeader): Promise<EncodedImage | undefined> {
  const { path, width, height, metadata } = header;
  if (header.isTurned || ["heif", "tiff"].includes(metadata.format)) return undefined;
  const bytes = await decoding(async () => stripImage(await readFile(path)));
  return bytes && { bytes, type: `image/${metadata.format}`, width, height };
}

function open(path: string, options: SharpOptions = {}): Sharp {
  // Real cameras write files that draw warnings, so only errors and missing data count as failure.
  const image = sharp(path, { ...options, failOn: "error", limitInputPixels: false });
  return image.timeout({ seconds: TIME_LIMIT_SECONDS });
}

/** Writes the stored values again, with a profile that says what they mean. */
async function giveProfile(header: ImageHeader, { to, icc }: Pick<HeicJob, "to" | "icc">): Promise<void> {
  const { path, width, height, metadata } = header;
  const isDeep = metadata.depth === "ushort" && width * height <= MAX_DEEP_MEGAPIXELS * 1e6;
  const { data, info } = await open(path, { ignoreIcc: true, autoOrient: true })
    .toColourspace(isDeep ? "rgb16" : "srgb")
    .raw({ depth: isDeep ? "ushort" : "uchar" })
    .toBuffer({ resolveWithObject: true });
  await writeTiff(to, { ...info, data }, icc);
}

async function isCutShort(path: string): Promise<boolean> {
  await using file = await MediaFile.open(path);
  return await endsInsideBox(file);
}
