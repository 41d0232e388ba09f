import type { MediaFacts, Size } from "../facts.ts";
import { IMAGE_FORMATS, type ImageFormat, MAX_WEBP_SIDE } from "./encode.ts";
import { cropTo, fitInside, isCropped, isSameSize } from "./geometry.ts";

/** What a URL asks of an image. */
export interface VariantRequest extends Partial<Size> {
  /** Width divided by height. The image is cropped to it. */
  ratio?: number;
  format?: ImageFormat;
}

/** An exact image to make. */
export interface Resized extends Size {
  format: ImageFormat;
}

/** `stripped` is the image at its own size, without its metadata. */
export type Target = Resized | "stripped";

/** An image to make variants of. It has no size if it could not be measured. */
export interface Source extends Pick<MediaFacts, "width" | "height"> {
  type: string;
}

export const PRESETS = new Map<string, VariantRequest>([
  ["pfp", { width: 384, ratio: 1 }],
  ["banner", { width: 1536, ratio: 3 }],
  ["thumbnail", { width: 384, height: 384 }],
  ["full", { width: Number.POSITIVE_INFINITY }],
]);

/** Requests snap to these, so that a stranger cannot ask for endless variants. */
const SIDES = [32, 64, 96, 128, 192, 256, 384, 512, 640, 768, 1024, 1280, 1536, 2048, 3072, 4096];
const RATIOS = [1, 5 / 4, 4 / 3, 3 / 2, 16 / 9, 2, 21 / 9, 3].flatMap((ratio) => [ratio, 1 / ratio]);
/** Encoding holds the whole result in memory. */
const MAX_PIXELS = 4096 * 4096;

/** The variant that answers a request. There is none for a file that is no image, or for a name in the image's own format. */
export function chooseTarget(source: Source, { format, ...shape }: VariantRequest): Target | undefined {
  const ownFormat = IMAGE_FORMATS.find((each) => source.type === `image/${each}`);
  const keepsFormat = (format ?? ownFormat) === ownFormat;
  if (!source.type.startsWith("image/")) return undefined;
  if (keepsFormat && Object.values(shape).every((value) => value === undefined)) return undefined;
  if (!source.width || !source.height) return "stripped";

  const whole = { width: source.width, height: source.height };
  const { ratio } = shape;
  const cropped = ratio ? cropTo(whole, nearest(RATIOS, (step) => distance(step, ratio)) as number) : whole;
  const size = fitInside(cropped, { width: snapUp(shape.width), height: snapUp(shape.height) });
  // Browsers cannot show a HEIC or a TIFF, so those are converted whenever anything is asked.
  return ownFormat && keepsFormat && isSameSize(size, whole)
    ? "stripped"
    : encodable(size, format ?? ownFormat);
}

/** As large as asked, or as can be encoded. */
export function encodable(size: Size, format: ImageFormat = "webp"): Resized {
  const scale = Math.sqrt(MAX_PIXELS / (size.width * size.height));
  const box = { width: Math.min(size.width * scale, MAX_WEBP_SIDE), height: MAX_WEBP_SIDE };
  return { ...fitInside(size, box), format };
}

export function nameOf(target: Target): string {
  return target === "stripped" ? target : `${target.width}x${target.height}.${target.format}`;
}

/** Whether a width alone gives this target, or a preset does. Apps ask for those. */
export function isOrdinary(source: Source, target: Target): boolean {
  const requests = SIDES.map((width): VariantRequest => ({ width }));
  return [...requests, ...PRESETS.values()].some(
    (request) => nameOf(chooseTarget(source, request) as Target) === nameOf(target),
  );
}

/** Of the variants that exist, the smallest that looks just like a target: the same shape and format, and as large. */
export function standInFor<T extends Size & { type: string }>(target: Resized, variants: T[]): T | undefined {
  const fitting = variants.filter(
    (variant) =>
      variant.type === `image/${target.format}` &&
      variant.width >= target.width &&
      !isCropped(variant, target),
  );
  return nearest(fitting, ({ width }) => width);
}

export function nearestInWidth<T extends Size>(width: number, variants: T[]): T | undefined {
  return nearest(variants, (variant) => distance(variant.width, width));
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
