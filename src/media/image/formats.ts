import { essence } from "../../base/media-type.ts";
import { MiB } from "../../base/units.ts";

export const SVG = "image/svg+xml";

export const MAX_IMAGE_FILE = 256 * MiB;

const DECODABLE = ["jpeg", "png", "webp", "gif", "avif", "tiff", "heic", "heif"].map(
  (name) => `image/${name}`,
);

export function isDecodableImage(type: string): boolean {
  return DECODABLE.includes(essence(type));
}
