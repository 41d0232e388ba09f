import { open } from "node:fs/promises";
import { KiB } from "../../base/units.ts";

/** An Ogg page is never longer. */
const SAMPLE_SIZE = 64 * KiB;
const MATROSKA_SEGMENT = Buffer.from("18538067", "hex");

/** Whether a WAV, Matroska or Ogg file is shorter than it says itself. One written as a stream says nothing. */
export async function endsEarly(path: string): Promise<boolean> {
  const file = await open(path);
  try {
    const { size } = await file.stat();
    const sample = async (position: number): Promise<Buffer> =>
      (await file.read(Buffer.alloc(SAMPLE_SIZE), 0, SAMPLE_SIZE, position)).buffer;
    const head = await sample(0);
    switch (head.toString("latin1", 0, 4)) {
      case "RIFF":
        return head.readUInt32LE(4) < 0x7fff_0000 && head.readUInt32LE(4) > size;
      case "\x1aE\xdf\xa3":
        return segmentEnd(head) > size;
      case "OggS": {
        const start = Math.max(0, size - SAMPLE_SIZE);
        return start + lastPageEnd(await sample(start)) > size;
      }
      default:
        return false;
    }
  } finally {
    await file.close();
  }
}

/** The length is a variable-width integer: its leading zeros give its width, and all ones mean "unknown". */
function segmentEnd(head: Buffer): number {
  const at = head.indexOf(MATROSKA_SEGMENT) + MATROSKA_SEGMENT.length;
  const width = Math.min(Math.clz32(head[at] ?? 0) - 23, 8);
  const unknown = (1n << BigInt(7 * width)) - 1n;
  const length = BigInt(`0x${head.toString("hex", at, at + width)}`) & unknown;
  return length === unknown ? 0 : at + width + Number(length);
}

function lastPageEnd(tail: Buffer): number {
  const table = tail.lastIndexOf("OggS\0") + 27;
  const segments = tail.subarray(table, table + (tail[table - 1] ?? 0));
  return segments.reduce((end, length) => end + length, table + segments.length);
}
