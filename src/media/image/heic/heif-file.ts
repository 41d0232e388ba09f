import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import instantiate, { type Libheif } from "libheif-js/libheif-wasm/libheif.js";
import type { Size } from "../../facts.ts";

/** Node has these, and its types leave them to the browser's. */
declare const WebAssembly: {
  compile(bytes: Uint8Array): Promise<object>;
  Instance: new (module: object, imports: object) => { exports: object };
};

/** From libheif's headers. */
const COLOURSPACE_RGB = 1;
const CHROMA = { 3: 10, 4: 11 };
const CHANNEL_INTERLEAVED = 10;
/** Room for the largest struct that is asked for. */
const STRUCT_SIZE = 128;

/** Rows of 8-bit pixels in libheif's memory, until it is disposed of or anything else is decoded. */
export interface Plane extends Size, Disposable {
  data: Uint8Array;
  /** The bytes from one row to the next. */
  stride: number;
}

/** Equal tiles that cover an upright image. Those at its edges may stick out, at the left and top by so many pixels. */
export interface Grid {
  columns: number;
  rows: number;
  tile: Size;
  left: number;
  top: number;
}

export async function compileLibheif(): Promise<object> {
  const path = createRequire(import.meta.url).resolve("libheif-js/libheif-wasm/libheif.wasm");
  return WebAssembly.compile(await readFile(path));
}

/**
 * A file's primary image, upright. It has an instance of libheif with new memory, so that a damaged one can neither show
 * what is left of another person's picture, nor break the decoder for the next.
 */
export class HeifFile implements Size {
  readonly width: number;
  readonly height: number;
  readonly #lib: Libheif;
  readonly #handle: number;
  /** Where libheif writes its errors, and its results. */
  readonly #error: number;
  readonly #out: number;

  constructor(module: object, bytes: Uint8Array) {
    const lib = instantiate({
      instantiateWasm(imports, receive) {
        const instance = new WebAssembly.Instance(module, imports);
        receive(instance);
        return instance.exports;
      },
    });
    this.#lib = lib;
    [this.#error, this.#out] = [lib._malloc(STRUCT_SIZE), lib._malloc(STRUCT_SIZE)];
    const [context, copy] = [lib._heif_context_alloc(), lib._malloc(bytes.length)];
    lib.HEAPU8.set(bytes, copy);
    lib._heif_context_read_from_memory_without_copy(this.#error, context, copy, bytes.length, 0);
    this.#check();
    lib._heif_context_get_primary_image_handle(this.#error, context, this.#out);
    this.#check();
    this.#handle = this.#field(this.#out, 0);
    this.width = lib._heif_image_handle_get_width(this.#handle);
    this.height = lib._heif_image_handle_get_height(this.#handle);
  }

  /** There is none for an image that is in one piece, or is cropped. */
  grid(): Grid | undefined {
    this.#lib._heif_image_handle_get_image_tiling(this.#error, this.#handle, 1, this.#out);
    this.#check();
    const field = (index: number): number => this.#field(this.#out, index);
    const [columns, rows, tile] = [field(1), field(2), { width: field(3), height: field(4) }];
    const [spareWidth, spareHeight] = [columns * tile.width - this.width, rows * tile.height - this.height];
    const isCropped = field(5) !== this.width || field(6) !== this.height;
    const fits = spareWidth >= 0 && spareWidth < tile.width && spareHeight >= 0 && spareHeight < tile.height;
    if (columns * rows === 1 || isCropped || !fits) return undefined;
    // libheif's offsets tell on which side the tiles stick out, but can be wrong about how far.
    return { columns, rows, tile, top: field(7) && spareHeight, left: field(8) && spareWidth };
  }

  decode(channels: 3 | 4): Plane {
    this.#lib._heif_decode_image(this.#error, this.#handle, this.#out, COLOURSPACE_RGB, CHROMA[channels], 0);
    return this.#plane();
  }

  decodeTile(column: number, row: number): Plane {
    const decode = this.#lib._heif_image_handle_decode_image_tile;
    decode(this.#error, this.#handle, this.#out, COLOURSPACE_RGB, CHROMA[3], 0, column, row);
    return this.#plane();
  }

  #plane(): Plane {
    this.#check();
    const [lib, image] = [this.#lib, this.#field(this.#out, 0)];
    const start = lib._heif_image_get_plane_readonly(image, CHANNEL_INTERLEAVED, this.#out) >>> 0;
    return {
      width: lib._heif_image_get_width(image, CHANNEL_INTERLEAVED),
      height: lib._heif_image_get_height(image, CHANNEL_INTERLEAVED),
      stride: this.#field(this.#out, 0),
      data: lib.HEAPU8.subarray(start),
      [Symbol.dispose]: () => lib._heif_image_release(image),
    };
  }

  /** An error is a code, a second code and a message. */
  #check(): void {
    if (this.#field(this.#error, 0) === 0) return;
    const message = this.#lib.HEAPU8.subarray(this.#field(this.#error, 2));
    throw new Error(new TextDecoder().decode(message.subarray(0, message.indexOf(0))));
  }

  #field(struct: number, index: number): number {
    return this.#lib.HEAPU32[(struct >>> 2) + index] as number;
  }
}
