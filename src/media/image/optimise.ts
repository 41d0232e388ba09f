import type { Sharp } from "sharp";
import { hasText } from "../bytes.ts";
import type { EncodedImage, JobFile, ProbeResult, Size } from "../facts.ts";
import { cannotClean } from "../refusals.ts";
import { encodeImage, MAX_WEBP_SIDE } from "./encode.ts";
import { lighterWebp, lightest, noHeavierThan } from "./file-size.ts";
import { withGainMap } from "./gain-map.ts";
import { fitInside, isSameSize } from "./geometry.ts";
import { type Decoded, decodeOnce } from "./pixels.ts";
import { firstThatShows, hashPixels, preview, previewAndHash, previewSize } from "./preview.ts";
import { copyAnimatedPng, type ImageHeader, strippedCopy, withImage } from "./source.ts";

export type Purpose = "avatar" | "banner";

export interface ImageOptions {
  maxSide: number;
  purpose?: Purpose;
}

/** Neither is cropped: apps do that themselves, each in its own way. */
const PURPOSE_BOXES: Record<Purpose, Size> = {
  avatar: { width: 512, height: 512 },
  banner: { width: 1500, height: 1500 },
};

/**
 * From the second of these ratios on, an image is a long screenshot or a panorama, and only its short side is limited.
 * Between the two, the limit on its long side rises by degrees.
 */
const LONG_RATIOS = { from: 2.4, to: 3 };

/** Drawings, text and screenshots come in these. They may be lighter lossless. */
const DRAWING_FORMATS = ["png", "gif", "webp", "tiff"];

type Result = ProbeResult & { image: EncodedImage };

/**
 * An upright image of a size fit to post, with no metadata. Most stills become WebP; animations keep their format. It is
 * no heavier than it came, unless browsers could not show it so.
 */
export async function optimise(header: ImageHeader, options: ImageOptions): Promise<Result> {
  const size = optimisedSize(header, options);
  const { image, ...previews } =
    header.frames === 1
      ? await optimiseStill(header, size)
      : { image: await encodeAnimation(header, size), ...(await previewOf(header)) };
  return { ...previews, image, facts: { ...previews.facts, width: image.width, height: image.height } };
}

function optimiseStill(header: ImageHeader, size: Size): Promise<Result> {
  return withImage(header, size, async (source) => {
    const pixels = await decodeOnce(source);
    const [image, previews] = await Promise.all([
      encodeStill(header, size, pixels),
      previewAndHash(pixels, size),
    ]);
    return { image, ...previews };
  });
}

async function encodeStill(header: ImageHeader, size: Size, pixels: Decoded): Promise<EncodedImage> {
  const { format, compression } = header.metadata;
  const encoded =
    (await withGainMap(header, size)) ??
    (DRAWING_FORMATS.includes(format)
      ? await lighterWebp(pixels, format === "png" || format === "gif")
      : await encodeImage(pixels(), "webp"));
  if (format === "tiff" || compression === "hevc" || encoded.type === "image/jpeg") return encoded;
  // It has been decoded, so an ending that is missing is no reason to refuse it.
  const copyOf = (isTurned: boolean): Promise<EncodedImage | undefined> =>
    strippedCopy({ ...header, isTurned }).catch(() => undefined);
  const image = isSameSize(header, size) ? lightest(encoded, await copyOf(header.isTurned)) : encoded;
  if (image.bytes.length <= header.size) return image;
  // Browsers turn a JPEG by its tag, which looks better than compressing it hard.
  const copy = (): Promise<EncodedImage | undefined> => copyOf(header.isTurned && format !== "jpeg");
  return noHeavierThan(header.size, { pixels, format: format === "heif" ? "avif" : "webp", copy });
}

async function encodeAnimation(header: ImageHeader, size: Size): Promise<EncodedImage> {
  const { format } = header.metadata;
  if (format === "png") return copyAnimatedPng(header);
  const copy = isSameSize(header, size) ? await strippedCopy(header) : undefined;
  if (copy) return copy;
  return withImage(header, { ...size, animated: true }, async (frames) => {
    const pixels = (): Sharp => frames.clone();
    const made = await (format === "gif" ? encodeImage(pixels(), "gif") : lighterWebp(pixels, false));
    if (made.bytes.length <= header.size) return made;
    return noHeavierThan(header.size, {
      pixels,
      format: format === "gif" ? "gif" : "webp",
      copy: () => strippedCopy(header),
    });
  });
}

/** An animation is hashed by its first frame, and previewed by one that shows something. */
export async function previewOf(header: ImageHeader): Promise<ProbeResult> {
  const size = { width: header.width, height: header.height };
  const frameAt = (page: number): Promise<Decoded> =>
    withImage(header, { ...previewSize(size), page }, decodeOnce);
  const first = await frameAt(0);
  // sharp sees only the first frame of a PNG.
  if (header.frames === 1 || header.metadata.format === "png") return previewAndHash(first, size);
  async function* frames(): AsyncIterable<Decoded> {
    yield first;
    for (const share of [0.3, 0.5, 0.7, 0.9]) yield frameAt(Math.floor(share * header.frames));
  }
  return { ...(await preview(await firstThatShows(frames()), size)), pdq: await hashPixels(first, size) };
}

/** sharp would give the first frame alone. */
export function refuseAnimatedAvif({ head }: JobFile): void {
  if (hasText(head, "ftypavis", 4)) throw cannotClean("An animated AVIF cannot be optimised.");
}

function optimisedSize(size: Size, { maxSide, purpose }: ImageOptions): Size {
  const square = { width: maxSide, height: maxSide };
  if (purpose) return fitInside(fitInside(size, PURPOSE_BOXES[purpose]), square);
  const { from, to } = LONG_RATIOS;
  const ratio = Math.max(size.width / size.height, size.height / size.width);
  const stretch = Math.min(ratio, 1 + (Math.max(0, ratio - from) * (to - 1)) / (to - from));
  const longSide = Math.min(maxSide * stretch, MAX_WEBP_SIDE);
  return fitInside(size, { width: longSide, height: longSide });
}
