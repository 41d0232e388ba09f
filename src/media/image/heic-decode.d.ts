declare module "heic-decode" {
  interface HeicImage {
    width: number;
    height: number;
    /** Gives 8-bit RGBA, with the file's rotation and mirroring applied. */
    decode(): Promise<{ width: number; height: number; data: Uint8ClampedArray }>;
  }
  const decode: { all(input: { buffer: Uint8Array }): Promise<HeicImage[]> };
  export default decode;
}
