import type { Size } from "../facts.ts";

/** Scaled down to fit a box, and never up. */
export function fitInside(size: Size, box: Partial<Size>): Size {
  const scale = Math.min(
    1,
    (box.width ?? size.width) / size.width,
    (box.height ?? size.height) / size.height,
  );
  return {
    width: Math.max(1, Math.round(size.width * scale)),
    height: Math.max(1, Math.round(size.height * scale)),
  };
}

/** The largest part of an image that has a width-to-height ratio. */
export function cropTo({ width, height }: Size, ratio: number): Size {
  return {
    width: Math.max(1, Math.min(width, Math.round(height * ratio))),
    height: Math.max(1, Math.min(height, Math.round(width / ratio))),
  };
}

/** Whether the shapes differ by more than rounding each side to a whole pixel explains. */
export function isCropped(source: Size, { width, height }: Size): boolean {
  return Math.abs(width * source.height - height * source.width) > (source.width + source.height) / 2;
}

export function isSameSize(a: Size, b: Size): boolean {
  return a.width === b.width && a.height === b.height;
}
