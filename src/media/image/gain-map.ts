import sharp from "sharp";
import type { EncodedImage, Size } from "../facts.ts";
import { finish } from "./encode.ts";
import type { ImageHeader } from "./source.ts";

// An Ultra HDR JPEG has a second, small picture, which tells a bright screen how much brighter to show each part.

declare module "sharp" {
  /** sharp has it, and its types do not. */
  interface Sharp {
    keepGainMap(): Sharp;
  }
}

const LOADER = { operation: ["VipsForeignLoadUhdr"] };
const QUALITIES = [82, 65, 45];
/** A JPEG with a gain map cannot shrink while it is decoded. */
const MAX_PIXELS = 70e6;

/** A JPEG with its gain map, in no more bytes than its source. There is none where sharp cannot read or write the map. */
export async function withGainMap(
  header: ImageHeader,
  { width, height }: Size,
): Promise<EncodedImage | undefined> {
  if (header.metadata.format !== "jpeg" || header.width * header.height > MAX_PIXELS) return undefined;
  // Only for now, since a JPEG that this loader claims and then fails on could not be read at all.
  sharp.unblock(LOADER);
  try {
    const image = sharp(header.path, { failOn: "error", autoOrient: true });
    if (!(await image.metadata()).gainMap) return undefined;
    image.resize(width, height).keepGainMap().keepIccProfile();
    for (const quality of QUALITIES) {
      const made = await finish(image.clone().jpeg({ quality }), "jpeg");
      if (made.bytes.length <= header.size) return made;
    }
    return undefined;
  } catch {
    return undefined;
  } finally {
    sharp.block(LOADER);
  }
}
