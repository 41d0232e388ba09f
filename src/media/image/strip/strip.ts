import { stripGif } from "./gif.ts";
import { stripJpeg } from "./jpeg.ts";
import { stripPng } from "./png.ts";
import { stripWebp } from "./webp.ts";

const STRIPPERS: [signature: RegExp, strip: (image: Buffer) => Buffer][] = [
  [/^\xff\xd8\xff/, stripJpeg],
  [/^\x89PNG/, stripPng],
  [/^GIF8/, stripGif],
  [/^RIFF....WEBP/s, stripWebp],
];

/** A JPEG, PNG, GIF or WebP without its metadata. Nothing is decoded, so every pixel stays. Other formats give nothing. */
export function stripImage(image: Buffer): Buffer | undefined {
  const opening = image.toString("latin1", 0, 12);
  return STRIPPERS.find(([signature]) => signature.test(opening))?.[1](image);
}
