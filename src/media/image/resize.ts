import type { EncodedImage, JobFile } from "../facts.ts";
import { encodeImage } from "./encode.ts";
import { noHeavierThan } from "./file-size.ts";
import { isCropped } from "./geometry.ts";
import { decodeOnce } from "./preview.ts";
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
  return withImage(header, { width, height, animated }, async (resized) => {
    const made = await encodeImage(resized.clone(), format, source === "png");
    if (made.bytes.length <= file.size || !isSameFormat || isCropped(header, target)) return made;
    const pixels = animated ? () => resized.clone() : await decodeOnce(resized);
    return noHeavierThan(file.size, { pixels, format, copy: () => strippedCopy(header) });
  });
}

/** For a format that cannot be copied without its metadata. */
export async function reencode(file: JobFile): Promise<EncodedImage> {
  const header = await readImageHeader(file);
  return resize(file, encodable(header, header.metadata.compression === "av1" ? "avif" : undefined));
}
