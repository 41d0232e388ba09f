import { hasText } from "../../bytes.ts";

const ORIENTATION = 0x0112;
const LONG = 4;
const ENTRY_SIZE = 12;
/** Big-endian, with one entry: the orientation, a single short, whose low byte is at `VALUE_AT`. */
const TEMPLATE = "4d4d002a00000008" + "0001" + "011200030000000100000000" + "00000000";
const VALUE_AT = 19;

/** EXIF data with nothing but which way up the image goes, or none for an image that is upright. */
export function orientationOnly(exif: Buffer): Buffer | undefined {
  const value = numberIn(exif, ORIENTATION);
  return value > 1 && value <= 8
    ? Buffer.from(TEMPLATE, "hex").fill(value, VALUE_AT, VALUE_AT + 1)
    : undefined;
}

/** A number in the first directory of a TIFF, whose form EXIF data has. It is 0 where there is none. */
export function numberIn(tiff: Buffer, tag: number): number {
  const isLittle = hasText(tiff, "II");
  const read = (at: number, size: number): number =>
    at + size > tiff.length ? 0 : isLittle ? tiff.readUIntLE(at, size) : tiff.readUIntBE(at, size);
  const directory = read(4, 4);
  for (let index = 0; index < read(directory, 2); index++) {
    const entry = directory + 2 + index * ENTRY_SIZE;
    if (read(entry, 2) === tag) return read(entry + 8, read(entry + 2, 2) === LONG ? 4 : 2);
  }
  return 0;
}
