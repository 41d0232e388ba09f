declare module "libheif-js/libheif-wasm/libheif.js" {
  interface Plane {
    width: number;
    height: number;
    stride: number;
    /** A view of the instance's memory. */
    data: Uint8Array;
  }
  interface Libheif {
    HeifDecoder: new () => { decode(file: Uint8Array): { handle: unknown }[] };
    heif_colorspace_RGB: unknown;
    heif_chroma_interleaved_RGB: unknown;
    heif_chroma_interleaved_RGBA: unknown;
    /** Applies the file's rotation and mirroring. On failure there is a message in place of the planes. */
    heif_js_decode_image2(
      handle: unknown,
      colourspace: unknown,
      chroma: unknown,
    ): Promise<{ channels?: Plane[]; message?: string }>;
  }
  export default function instantiate(hooks: {
    instantiateWasm(imports: object, receive: (instance: object) => void): object;
  }): Libheif;
}
