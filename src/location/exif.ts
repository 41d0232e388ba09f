import { type ByteSource, viewAt } from "./source.ts";

const GPS_DIRECTORY = 0x8825;
const COORDINATES = [2, 4];
const RATIONALS = [5, 10];
const ENTRY_SIZE = 12;
const MAX_ENTRIES = 512;

interface Entry {
  tag: number;
  type: number;
  count: number;
  value: number;
}

/** Whether the TIFF structure at an offset, which is what EXIF is, has a latitude or a longitude that is not zero. */
export async function exifHasPosition(source: ByteSource, base: number): Promise<boolean> {
  const header = await viewAt(source, base, 8);
  const isLittle = header.getUint8(0) === 0x49;

  async function directoryAt(offset: number): Promise<Entry[]> {
    const view = await viewAt(source, base + offset, 2 + MAX_ENTRIES * ENTRY_SIZE);
    return Array.from({ length: Math.min(view.getUint16(0, isLittle), MAX_ENTRIES) }, (_, index) => {
      const at = 2 + index * ENTRY_SIZE;
      const [tag, type] = [view.getUint16(at, isLittle), view.getUint16(at + 2, isLittle)];
      return { tag, type, count: view.getUint32(at + 4, isLittle), value: view.getUint32(at + 8, isLittle) };
    });
  }

  const first = await directoryAt(header.getUint32(4, isLittle));
  const pointer = first.find(({ tag, count }) => tag === GPS_DIRECTORY && count === 1);
  // Canon's raw files give the GPS directory a structure of its own.
  const coordinates = (pointer ? await directoryAt(pointer.value) : first).filter(
    ({ tag, type, count }) => COORDINATES.includes(tag) && RATIONALS.includes(type) && count === 3,
  );
  for (const { value } of coordinates.slice(0, COORDINATES.length)) {
    // Degrees, minutes and seconds, each a fraction.
    const view = await viewAt(source, base + value, 24);
    if ([0, 8, 16].some((at) => view.getUint32(at) !== 0 && view.getUint32(at + 4) !== 0)) return true;
  }
  return false;
}
