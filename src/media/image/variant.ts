import type { Size } from "../facts.ts";
import { IMAGE_FORMATS, type ImageFormat, MAX_WEBP_SIDE } from "./encode.ts";
import { cropTo, fitInside, isCropped, isSameSize } from "./geometry.ts";

/** What a URL asks of an image. */
export interface VariantRequest extends Partial<Size> {
  /** Width divided by height. The image is cropped to it. */
  ratio?: number;
  format?: ImageFormat;
}

/** An exact image to make. */
export interface Target extends Size {
  format: ImageFormat;
}

/** Requests snap to these, so that a stranger cannot ask for endless variants. */
const SIDES = [32, 64, 96, 128, 192, 256, 384, 512, 640, 768, 1024, 1280, 1536, 2048, 3072, 4096];
const RATIOS = [1, 5 / 4, 4 / 3, 3 / 2, 16 / 9, 2, 21 / 9, 3].flatMap((ratio) => [ratio, 1 / ratio]);
/** Encoding holds the whole result in memory. */
const MAX_PIXELS = 4096 * 4096;

export function isAsked(request: VariantRequest): boolean {
  return Object.values(request).some((value) => value !== undefined);
}

/** The variant that answers a request, or `undefined` when the source itself does. */
export function chooseTarget(source: Size & { type: string }, request: VariantRequest): Target | undefined {
  const { ratio } = request;
  const cropped = ratio ? cropTo(source, nearest(RATIOS, (step) => distance(step, ratio)) as number) : source;
  const size = fitInside(cropped, { width: snapUp(request.width), height: snapUp(request.height) });
  const ownFormat = IMAGE_FORMATS.find((format) => source.type === `image/${format}`);
  // Browsers cannot show a HEIC or a TIFF, so those are converted whenever anything is asked.
  const keepsFormat = ownFormat !== undefined && (request.format ?? ownFormat) === ownFormat;
  if (!isAsked(request) || (keepsFormat && isSameSize(size, source))) return undefined;

  const scale = Math.sqrt(MAX_PIXELS / (size.width * size.height));
  const box = { width: Math.min(size.width * scale, MAX_WEBP_SIDE), height: MAX_WEBP_SIDE };
  return { ...fitInside(size, box), format: request.format ?? ownFormat ?? "webp" };
}

/** Of the variants that exist, the smallest that can stand in for a target: the same shape and format, and as large. */
export function fallbackFor<T extends Size & { type: string }>(target: Target, variants: T[]): T | undefined {
  const fitting = variants.filter(
    (variant) =>
      variant.type === `image/${target.format}` &&
      variant.width >= target.width &&
      !isCropped(variant, target),
  );
  return nearest(fitting, ({ width }) => width);
}

function snapUp(side: number | undefined): number | undefined {
  return side === undefined ? undefined : SIDES.find((step) => step >= side);
}

function distance(a: number, b: number): number {
  return Math.abs(Math.log(a / b));
}

function nearest<T>(items: T[], distanceOf: (item: T) => number): T | undefined {
  return items.toSorted((a, b) => distanceOf(a) - distanceOf(b))[0];
}
