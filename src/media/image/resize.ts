import type { EncodedImage, JobFile } from "../facts.ts";
import { encodeImage } from "./encode.ts";
import { noHeavierThan } from "./file-size.ts";
import { withGainMap } from "./gain-map.ts";
import { isCropped } from "./geometry.ts";
import { decodeOnce } from "./pixels.ts";
import { copyAnimatedPng, readImageHeader, strippedCopy, withImage } from "./source.ts";
import { encodable, type Resized } from "./variant.ts";

/** A variant that is only smaller is never heavier than its source. Where it would be, it is the source, stripped. */
export async function resize(file: JobFile, target: Resized): Promise<EncodedImage> {
  const { width, height, format } = target;
  const header = await readImageHeader(file);
  const { format: source, compression } = header.metadata;
  if (header.frames > 1 && source === "png" && format === "png") return copyAnimatedPng(header);
  const animated = header.frames > 1 && source !== "png" && (format === "gif" || format === "webp");
  const isSameFormat = format === (compression === "av1" ? "avif" : source);
  const bright = format === "jpeg" ? await withGainMap(header, target) : undefined;
  if (bright) return bright;
  return withImage(header, { width, height, animated, needsSrgb: format === "gif" }, async (resized) => {
    const made = await encodeImage(resized.clone(), format, source === "png");
    if (made.bytes.length <= file.size || !isSameFormat || isCropped(header, target)) return made;
    const pixels = animated ? () => resized.clone() : await decodeOnce(resized);
    return noHeavierThan(file.size, { pixels, format, copy: () => strippedCopy(header) });
  });
}

/** A JPEG at its own size, if it has a gain map. Merely to strip it would drop that. */
export async function keepingGainMap(file: JobFile): Promise<EncodedImage | undefined> {
  const header = await readImageHeader(file).catch(() => undefined);
  return header && withGainMap(header, header);
}

/** For a format that cannot be copied without its metadata. */
export async function reencode(file: JobFile): Promise<EncodedImage> {
  const header = await readImageHeader(file);
  return resize(file, encodable(header, header.metadata.compression === "av1" ? "avif" : undefined));
}
