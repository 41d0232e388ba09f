import { stripBmp, stripIcon } from "./bitmap.ts";
import { stripGif } from "./gif.ts";
import { stripJpeg } from "./jpeg.ts";
import { stripPng } from "./png.ts";
import { stripWebp } from "./webp.ts";

const STRIPPERS: [signature: RegExp, strip: (image: Buffer) => Buffer][] = [
  [/^\xff\xd8\xff/, stripJpeg],
  [/^\x89PNG/, stripPng],
  [/^GIF8/, stripGif],
  [/^RIFF....WEBP/s, stripWebp],
  [/^BM.{13}\0\0\0/s, stripBmp],
  [/^\0\0[\cA\cB]\0[^\0]\0/, stripIcon],
];

/** A JPEG, PNG, GIF, WebP, BMP or icon without its metadata. Nothing is decoded, so every pixel stays. Other formats give nothing. */
export function stripImage(image: Buffer): Buffer | undefined {
  const opening = image.toString("latin1", 0, 18);
  return STRIPPERS.find(([signature]) => signature.test(opening))?.[1](image);
}
