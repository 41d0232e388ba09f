import { hasText } from "../../bytes.ts";

const ORIENTATION = 0x0112;
const ENTRY_SIZE = 12;
/** Big-endian, with one entry: the orientation, a single short, whose low byte is at `VALUE_AT`. */
const TEMPLATE = "4d4d002a00000008" + "0001" + "011200030000000100000000" + "00000000";
const VALUE_AT = 19;

/** EXIF data with nothing but which way up the image goes, or none for an image that is upright. */
export function orientationOnly(exif: Buffer): Buffer | undefined {
  const isLittle = hasText(exif, "II");
  const read = (at: number, size: number): number =>
    at + size > exif.length ? 0 : isLittle ? exif.readUIntLE(at, size) : exif.readUIntBE(at, size);
  const directory = read(4, 4);
  for (let index = 0; index < read(directory, 2); index++) {
    const entry = directory + 2 + index * ENTRY_SIZE;
    const value = read(entry, 2) === ORIENTATION ? read(entry + 8, 2) : 0;
    if (value > 1 && value <= 8) return Buffer.from(TEMPLATE, "hex").fill(value, VALUE_AT, VALUE_AT + 1);
  }
  return undefined;
}
