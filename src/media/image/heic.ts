import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import type { Pixels } from "./tiff.ts";

/** Node has these, and its types leave them to the browser's. */
declare const WebAssembly: {
  compile(bytes: Uint8Array): Promise<object>;
  Instance: new (module: object, imports: object) => { exports: object };
};

/** V8 keeps improving its code as it runs, so a second file decodes in two thirds of the time of the first. */
let compiled: Promise<object> | undefined;

/**
 * Decodes one of a file's images to 8 bits, upright. Each file gets an instance of libheif with new memory, so that a
 * damaged one can neither show what is left of another person's picture, nor break the decoder for the next.
 */
export async function decodeHeic(path: string, page: number, hasAlpha: boolean): Promise<Pixels> {
  compiled ??= readFile(createRequire(import.meta.url).resolve("libheif-js/libheif-wasm/libheif.wasm")).then(
    WebAssembly.compile,
  );
  const [{ default: instantiate }, module, file] = await Promise.all([
    import("libheif-js/libheif-wasm/libheif.js"),
    compiled,
    readFile(path),
  ]);
  const libheif = instantiate({
    instantiateWasm(imports, receive) {
      const instance = new WebAssembly.Instance(module, imports);
      receive(instance);
      return instance.exports;
    },
  });
  const image = new libheif.HeifDecoder().decode(file)[page];
  if (!image) throw new Error("the file has no primary image");
  const chroma = hasAlpha ? libheif.heif_chroma_interleaved_RGBA : libheif.heif_chroma_interleaved_RGB;
  const { channels: [plane] = [], message } = await libheif.heif_js_decode_image2(
    image.handle,
    libheif.heif_colorspace_RGB,
    chroma,
  );
  if (!plane) throw new Error(message);

  const { width, height, stride, data } = plane;
  const channels = hasAlpha ? 4 : 3;
  const rowSize = width * channels;
  for (let row = 1; row < height && stride > rowSize; row++)
    data.copyWithin(row * rowSize, row * stride, row * stride + rowSize);
  return { width, height, channels, data: data.subarray(0, height * rowSize) };
}
