import { open } from "node:fs/promises";

/** Even a day of fragmented video has fewer. */
const MAX_BOXES = 500_000;

/**
 * Whether an MP4, MOV or HEIF file ends inside its pictures or its index. Their decoders do not mind, and make
 * up what is missing.
 */
export async function isCutShort(path: string): Promise<boolean> {
  const file = await open(path);
  try {
    const { size } = await file.stat();
    const header = Buffer.alloc(16);
    for (let start = 0, count = 0; start + 8 <= size && count < MAX_BOXES; count++) {
      await file.read(header, 0, header.length, start);
      const length =
        header.readUInt32BE(0) === 1 ? Number(header.readBigUInt64BE(8)) : header.readUInt32BE(0);
      // Phones append data of their own that is no box, so only the boxes that matter are held to their length.
      if (start + length > size)
        return ["mdat", "moov", "moof", "meta"].includes(header.toString("latin1", 4, 8));
      if (length < 8) break;
      start += length;
    }
    return false;
  } finally {
    await file.close();
  }
}
