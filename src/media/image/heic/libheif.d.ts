declare module "libheif-js/libheif-wasm/libheif.js" {
  /** An address in the instance's memory. */
  type Pointer = number;

  /** libheif's C functions. Those that can fail write a `heif_error` to their first argument. */
  export interface Libheif {
    /** These are replaced whenever the memory grows. */
    HEAPU8: Uint8Array;
    HEAPU32: Uint32Array;
    _malloc(size: number): Pointer;
    _heif_context_alloc(): Pointer;
    _heif_context_read_from_memory_without_copy(
      error: Pointer,
      context: Pointer,
      bytes: Pointer,
      size: number,
      options: 0,
    ): void;
    _heif_context_get_primary_image_handle(error: Pointer, context: Pointer, handle: Pointer): void;
    _heif_image_handle_get_width(handle: Pointer): number;
    _heif_image_handle_get_height(handle: Pointer): number;
    _heif_image_handle_get_image_tiling(error: Pointer, handle: Pointer, upright: 1, tiling: Pointer): void;
    _heif_decode_image(
      error: Pointer,
      handle: Pointer,
      image: Pointer,
      colourspace: number,
      chroma: number,
      options: 0,
    ): void;
    _heif_image_handle_decode_image_tile(
      error: Pointer,
      handle: Pointer,
      image: Pointer,
      colourspace: number,
      chroma: number,
      options: 0,
      column: number,
      row: number,
    ): void;
    _heif_image_get_width(image: Pointer, channel: number): number;
    _heif_image_get_height(image: Pointer, channel: number): number;
    _heif_image_get_plane_readonly(image: Pointer, channel: number, stride: Pointer): Pointer;
    _heif_image_release(image: Pointer): void;
  }

  export default function instantiate(hooks: {
    instantiateWasm(imports: object, receive: (instance: object) => void): object;
  }): Libheif;
}
