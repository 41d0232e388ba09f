import { MiB } from "../base/units.ts";
import { asText, type ByteSource, viewAt } from "./source.ts";

const RAW = "Raw profile type (?:exif|APP1|xmp)";
const XMP = "XML:com.adobe.xmp";

/** How a PNG's text chunk starts, where its metadata is compressed or written in hex. The match ends where the content begins. */
export const PACKED_TEXT = new RegExp(
  String.raw`tEXt${RAW}\0|zTXt(?:${RAW}|${XMP})\0\0|iTXt(?:${RAW}|${XMP})\0[\0\x01]\0\0\0`,
  "g",
);

const MAX_TEXT = MiB;

/** The metadata in the chunk whose name is at an offset, and which starts with `opening`. */
export async function unpackText(source: ByteSource, at: number, opening: string): Promise<Uint8Array> {
  const length = (await viewAt(source, Math.max(0, at - 4), 4)).getUint32(0);
  const content = await source.read(
    at + opening.length,
    at + Math.max(opening.length, 4 + Math.min(length, MAX_TEXT)),
  );
  const isCompressed = opening.startsWith("zTXt") || opening.includes("\x01");
  const bytes = isCompressed ? await inflate(content) : content;
  if (!opening.includes("Raw profile")) return bytes;
  // A name, a length, and then lines of hex.
  const hex = asText(bytes).trim().split("\n").slice(2).join("");
  return Uint8Array.from({ length: hex.length >> 1 }, (_, i) =>
    Number.parseInt(hex.slice(2 * i, 2 * i + 2), 16),
  );
}

/** As much as can be had, up to the limit. */
async function inflate(bytes: Uint8Array): Promise<Uint8Array> {
  const reader = new Blob([bytes.slice()])
    .stream()
    .pipeThrough(new DecompressionStream("deflate"))
    .getReader();
  const output = new Uint8Array(MAX_TEXT);
  let size = 0;
  while (size < MAX_TEXT) {
    const { value } = await reader.read().catch(() => ({ value: undefined }));
    if (!value) break;
    output.set(value.subarray(0, MAX_TEXT - size), size);
    size += value.length;
  }
  reader.cancel().catch(() => {});
  return output.subarray(0, size);
}
