import { MiB } from "../../../base/units.ts";
import { hasText } from "../../bytes.ts";
import { type Box, boxesIn, firstAtPath, firstIn } from "../../container/boxes.ts";
import { MediaFile } from "../../container/file.ts";
import { type ColourSpace, spaceByCodes, spaceByGamma } from "./space.ts";

// sharp applies a colour profile, and nothing else. These find the colours that a file names in another way.

const MAX_META_SIZE = 4 * MiB;
const PNG_UNIT = 100_000;

/** From the chunks before a PNG's pixels, in the order in which the standard ranks them. */
export function pngColours(chunks: Map<string, Buffer>): ColourSpace | undefined {
  const [codes, gamma, chromaticities] = ["cICP", "gAMA", "cHRM"].map((name) => chunks.get(name));
  if (codes) return spaceByCodes(codes[0] ?? 0, codes[1] ?? 0);
  if (chunks.has("iCCP") || chunks.has("sRGB") || gamma?.length !== 4) return undefined;
  const values =
    chromaticities?.length === 32
      ? [2, 3, 4, 5, 6, 7, 0, 1].map((index) => chromaticities.readUInt32BE(4 * index) / PNG_UNIT)
      : undefined;
  return spaceByGamma(gamma.readUInt32BE() / PNG_UNIT, values);
}

/** Of the primary image of a HEIC or AVIF. Thumbnails and gain maps have colours of their own. */
export async function heifColours(path: string): Promise<ColourSpace | undefined> {
  await using file = await MediaFile.open(path);
  const place = await firstAtPath(file, "meta");
  if (!place || place.end - place.start > MAX_META_SIZE) return undefined;
  const meta = (await file.slice(place)).subarray(4);
  const pitm = firstIn(meta, "pitm");
  if (!pitm) return undefined;
  const primary = pitm.readUIntBE(4, idSize(pitm));
  // A picture that is made of tiles may leave its colours to them.
  const codes = [primary, firstTileOf(meta, primary)]
    .flatMap((item) => propertiesOf(meta, item))
    .find(({ name, content }) => name === "colr" && hasText(content, "nclx"))?.content;
  return codes && spaceByCodes(codes.readUInt16BE(4), codes.readUInt16BE(6));
}

function idSize(box: Buffer): number {
  return box[0] === 0 ? 2 : 4;
}

function firstTileOf(meta: Buffer, item: number): number | undefined {
  const iref = firstIn(meta, "iref");
  if (!iref) return undefined;
  const size = idSize(iref);
  return boxesIn(iref.subarray(4))
    .find(({ name, content }) => name === "dimg" && content.readUIntBE(0, size) === item)
    ?.content.readUIntBE(size + 2, size);
}

function propertiesOf(meta: Buffer, item: number | undefined): Box[] {
  const [ipco, ipma] = [firstIn(meta, "iprp", "ipco"), firstIn(meta, "iprp", "ipma")];
  if (!ipco || !ipma) return [];
  const width = ipma.readUInt8(3) & 1 ? 2 : 1;
  for (let at = 8; at < ipma.length; ) {
    const first = at + idSize(ipma) + 1;
    const count = ipma.readUInt8(first - 1);
    if (ipma.readUIntBE(at, idSize(ipma)) === item) {
      const all = boxesIn(ipco);
      // Each is a number from 1, under a bit that says whether it is essential.
      const numberAt = (index: number): number =>
        ipma.readUIntBE(first + index * width, width) % 2 ** (8 * width - 1);
      return Array.from({ length: count }, (_, index) => all[numberAt(index) - 1] ?? []).flat();
    }
    at = first + count * width;
  }
  return [];
}
