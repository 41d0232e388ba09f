import type { Sharp } from "sharp";
import { hasText } from "../bytes.ts";
import type { EncodedImage, JobFile, ProbeResult, Size } from "../facts.ts";
import { cannotClean } from "../refusals.ts";
import { encodeImage, MAX_WEBP_SIDE } from "./encode.ts";
import { lighterWebp, lightest, noHeavierThan } from "./file-size.ts";
import { fitInside, isSameSize } from "./geometry.ts";
import { decodeOnce, preview, previewSize } from "./preview.ts";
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

/** Past this ratio an image is a long screenshot or a panorama, which its long side would squeeze unreadable. */
const LONG_RATIO = 3;

/** Drawings, text and screenshots come in these. They may be lighter lossless, or just as they are. */
const DRAWING_FORMATS = ["png", "gif", "webp"];

type Result = ProbeResult & { image: EncodedImage };

/** An upright image of a size fit to post, with no metadata. Most stills become WebP; animations keep their format. */
export function optimise(header: ImageHeader, options: ImageOptions): Promise<Result> {
  const size = optimisedSize(header, options);
  return header.frames === 1 ? optimiseStill(header, size) : optimiseAnimation(header, size);
}

function optimiseStill(header: ImageHeader, size: Size): Promise<Result> {
  return withImage(header, size, async (source) => {
    const pixels = await decodeOnce(source);
    const [image, previews] = await Promise.all([encodeStill(header, size, pixels), preview(pixels, size)]);
    return { image, ...previews };
  });
}

async function encodeStill(header: ImageHeader, size: Size, pixels: () => Sharp): Promise<EncodedImage> {
  const { format } = header.metadata;
  const isDrawing = DRAWING_FORMATS.includes(format);
  if (!isDrawing && format !== "tiff") return encodeImage(pixels(), "webp");
  const encoded = await lighterWebp(pixels, format === "png" || format === "gif");
  if (!isDrawing || !isSameSize(header, size)) return encoded;
  // It has been decoded, so an ending that is missing is no reason to refuse it.
  const image = lightest(encoded, await strippedCopy(header).catch(() => undefined));
  return image.bytes.length > header.size ? noHeavierThan(header.size, { pixels, format: "webp" }) : image;
}

async function optimiseAnimation(header: ImageHeader, size: Size): Promise<Result> {
  const image = await encodeAnimation(header, size);
  const previews = await withImage(header, previewSize(image), async (first) =>
    preview(await decodeOnce(first), { width: image.width, height: image.height }),
  );
  return { image, ...previews };
}

async function encodeAnimation(header: ImageHeader, size: Size): Promise<EncodedImage> {
  const { format } = header.metadata;
  if (format === "png") return copyAnimatedPng(header);
  const copy = isSameSize(header, size) ? await strippedCopy(header) : undefined;
  if (copy) return copy;
  return withImage(header, { ...size, animated: true }, (frames) =>
    format === "gif" ? encodeImage(frames, "gif") : lighterWebp(() => frames.clone(), false),
  );
}

/** sharp would give the first frame alone. */
export function refuseAnimatedAvif({ head }: JobFile): void {
  if (hasText(head, "ftypavis", 4)) throw cannotClean("An animated AVIF cannot be optimised.");
}

function optimisedSize(size: Size, { maxSide, purpose }: ImageOptions): Size {
  const square = { width: maxSide, height: maxSide };
  if (purpose) return fitInside(fitInside(size, PURPOSE_BOXES[purpose]), square);
  if (size.height > size.width * LONG_RATIO)
    return fitInside(size, { width: maxSide, height: MAX_WEBP_SIDE });
  if (size.width > size.height * LONG_RATIO)
    return fitInside(size, { width: MAX_WEBP_SIDE, height: maxSide });
  return fitInside(size, square);
}
