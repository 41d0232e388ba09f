import { randomBytes } from "node:crypto";
import { crc32, deflateSync } from "node:zlib";

export function pngChunk(name, data) {
  const body = Buffer.concat([Buffer.from(name), data]);
  const chunk = Buffer.concat([Buffer.alloc(4), body, Buffer.alloc(4)]);
  chunk.writeUInt32BE(data.length);
  chunk.writeUInt32BE(crc32(body), chunk.length - 4);
  return chunk;
}

/** A PNG of 4x4 random pixels, whose header may claim another size. */
export function tinyPng(claimedWidth = 4, claimedHeight = 4) {
  const header = Buffer.from([0, 0, 0, 0, 0, 0, 0, 0, 8, 2, 0, 0, 0]);
  header.writeUInt32BE(claimedWidth, 0);
  header.writeUInt32BE(claimedHeight, 4);
  const rows = Buffer.concat([0, 1, 2, 3].flatMap(() => [Buffer.alloc(1), randomBytes(12)]));
  const chunks = [
    pngChunk("IHDR", header),
    pngChunk("IDAT", deflateSync(rows)),
    pngChunk("IEND", Buffer.alloc(0)),
  ];
  return Buffer.concat([Buffer.from("\x89PNG\r\n\x1a\n", "latin1"), ...chunks]);
}

/** Random bytes that no sniffer takes for anything. */
export function noise(size = 1000) {
  return randomBytes(size).fill("\x02\x03noise\x04", 0, Math.min(size, 16));
}

/** A PNG with more chunks after its header, from their names and their contents as bytes or Latin-1. */
export function withPngChunks(png, chunks) {
  const added = Object.entries(chunks).map(([name, data]) => pngChunk(name, Buffer.from(data, "latin1")));
  return Buffer.concat([png.subarray(0, 33), ...added, png.subarray(33)]);
}

/** A file with something after its end, which optimising drops. */
export const padded = (bytes, text) => Buffer.concat([bytes, Buffer.from(text)]);

/** An icon with these images in it, each a PNG or a bitmap without its file header. */
export function iconOf(...images) {
  const directory = Buffer.alloc(6 + 16 * images.length);
  directory.writeUInt16LE(1, 2);
  directory.writeUInt16LE(images.length, 4);
  let offset = directory.length;
  for (const [index, { length }] of images.entries()) {
    directory.writeUInt32LE(length, 14 + 16 * index);
    directory.writeUInt32LE(offset, 18 + 16 * index);
    offset += length;
  }
  return Buffer.concat([directory, ...images]);
}
