import type { Spool, SpooledFile } from "../../store/spool.ts";
import { cannotClean, type EncodedImage, type Findings, type Size } from "../facts.ts";
import { encodeImage, fitInside, MAX_WEBP_SIDE } from "./encode.ts";
import { stripPng } from "./png.ts";
import { decodeOnce, preview } from "./preview.ts";
import { type ImageHeader, withImage } from "./source.ts";

export type Purpose = "avatar" | "banner";

export interface ImageGoal {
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

/** An upright sRGB image of a size fit to post, with no metadata. Stills become WebP; animations keep their format. */
export async function optimiseImage(
  header: ImageHeader,
  goal: ImageGoal,
  spool: Spool,
): Promise<Findings & { image: EncodedImage }> {
  const { format } = header.metadata;
  const size = optimisedSize(header, goal);
  if (header.frames === 1) {
    return withImage(header, { spool }, async (source) => {
      const pixels = await decodeOnce(source, size);
      const image = await encodeImage(pixels(), "webp", format === "png" || format === "gif");
      return { image, ...(await preview(pixels(), size)) };
    });
  }
  if (format === "png" && (header.metadata.orientation ?? 1) > 1)
    throw cannotClean("An animated PNG cannot be turned upright.");
  const image = await withImage(header, { spool, animated: true }, async (source) =>
    format === "gif" || format === "webp"
      ? encodeImage(source.resize(size.width, size.height), format)
      : { bytes: await stripPng(header.path), type: "image/png", width: header.width, height: header.height },
  );
  return { image, ...(await withImage(header, { spool }, (firstFrame) => preview(firstFrame, image))) };
}

/** sharp would give the first frame alone. */
export function refuseAnimatedAvif({ head }: SpooledFile): void {
  if (head.toString("latin1", 4, 12) === "ftypavis")
    throw cannotClean("An animated AVIF cannot be optimised.");
}

function optimisedSize(size: Size, { maxSide, purpose }: ImageGoal): Size {
  const square = { width: maxSide, height: maxSide };
  if (purpose) return fitInside(fitInside(size, PURPOSE_BOXES[purpose]), square);
  if (size.height > size.width * LONG_RATIO)
    return fitInside(size, { width: maxSide, height: MAX_WEBP_SIDE });
  if (size.width > size.height * LONG_RATIO)
    return fitInside(size, { width: MAX_WEBP_SIDE, height: maxSide });
  return fitInside(size, square);
}
