import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { availableParallelism } from "node:os";
import { Worker } from "node:worker_threads";
import type { Pixels } from "../tiff.ts";
import { compileLibheif, HeifFile } from "./heif-file.ts";
import { decodeTiles } from "./tiles.ts";

const MAX_THREADS = 4;
/** Fewer would be decoded before another thread had started. */
const PIXELS_PER_THREAD = 2e6;

/** V8 keeps improving its code as it runs, so a second file decodes in two thirds of the time of the first. */
let compiled: Promise<object> | undefined;

/** Decodes a file's primary image to 8 bits, upright. A phone's is made of tiles, which several threads decode at once. */
export async function decodeHeic(path: string, hasAlpha: boolean): Promise<Pixels> {
  compiled ??= compileLibheif();
  const module = await compiled;
  const file = new HeifFile(module, await readFile(path));
  const grid = hasAlpha ? undefined : file.grid();
  if (!grid) return decodeWhole(file, hasAlpha ? 4 : 3);

  const { width, height } = file;
  const pixels = new Uint8Array(new SharedArrayBuffer(3 * width * height));
  const work = { grid, pixels, taken: new Int32Array(new SharedArrayBuffer(4)) };
  const threads = Math.min(
    availableParallelism(),
    MAX_THREADS,
    Math.ceil((width * height) / PIXELS_PER_THREAD),
  );
  const helpers = Array.from(
    { length: threads - 1 },
    () => new Worker(new URL("./tile-thread.js", import.meta.url), { workerData: { module, path, work } }),
  );
  const helped = Promise.all(helpers.map((helper) => once(helper, "exit")));
  try {
    await Promise.all([helped, (async () => decodeTiles(file, work))()]);
  } finally {
    // After a failure, they would go on into the next job.
    await Promise.all(helpers.map((helper) => helper.terminate()));
  }
  return { width, height, channels: 3, data: pixels };
}

function decodeWhole(file: HeifFile, channels: 3 | 4): Pixels {
  const { width, height, stride, data } = file.decode(channels);
  const rowSize = width * channels;
  for (let row = 1; row < height && stride > rowSize; row++)
    data.copyWithin(row * rowSize, row * stride, row * stride + rowSize);
  return { width, height, channels, data: data.subarray(0, height * rowSize) };
}
