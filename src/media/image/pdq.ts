import type { Pdq } from "../../base/ids.ts";
import type { Size } from "../facts.ts";

// PDQ, the perceptual hash in which block lists are shared: https://github.com/facebook/ThreatExchange/tree/main/pdq

/** The picture is reduced to this many samples a side, of which so many waves a side are kept. */
const SAMPLES = 64;
const WAVES = 16;
const LEAST_SIDE = 5;
/** Below this, the hash moves by more than a match allows when the picture is merely saved again. */
const LEAST_QUALITY = 50;
/** Stripes, a cross or a box have edges enough for that, and yet hash alike in any colours. Photos have several times this detail. */
const LEAST_DETAIL = 1;

/**
 * A picture's hash as it is shown, and then in its seven other ways up and round. There are none for a picture that is too
 * plain to be told from others. `stretchedTo` gives those of the picture enlarged, at a fraction of the cost of enlarging it.
 */
export function pdqHashes(rgb: Uint8Array, size: Size, stretchedTo: Size = size): Pdq[] {
  if (Math.min(size.width, size.height) < LEAST_SIDE) return [];
  const brightness = new Float32Array(size.width * size.height);
  for (let i = 0, at = 0; i < brightness.length; i++, at += 3)
    brightness[i] =
      0.299 * (rgb[at] as number) + 0.587 * (rgb[at + 1] as number) + 0.114 * (rgb[at + 2] as number);

  // The samples lie a little off centre, so mirroring the waves alone, as the reference does, would be some ten bits out.
  const downs = blurs(size.height, stretchedTo.height);
  const sampled = blurs(size.width, stretchedTo.width).flatMap((across) => {
    const columns = filterAndTurn(brightness, size.width, across);
    return downs.map((down) => filterAndTurn(columns, size.height, down));
  });
  const ways = sampled.map((samples) =>
    filterAndTurn(filterAndTurn(samples, SAMPLES, COSINES), SAMPLES, COSINES),
  );
  if (
    qualityOf(sampled[0] as Float32Array) < LEAST_QUALITY ||
    detailOf(ways[0] as Float32Array) < LEAST_DETAIL
  )
    return [];
  return [...ways, ...ways.map(transposed)].map(toHex);
}

/** One output, as a weighted sum of the inputs from `start` on. */
interface Filter {
  start: number;
  weights: Float32Array;
}

/** Filters each row, and gives the results as columns. Twice over, that has filtered both ways and turned back. */
function filterAndTurn(input: Float32Array, width: number, filters: Filter[]): Float32Array {
  const rows = input.length / width;
  const output = new Float32Array(filters.length * rows);
  for (const [index, { start, weights }] of filters.entries()) {
    for (let row = 0; row < rows; row++) {
      let sum = 0;
      for (let i = 0, at = row * width + start; i < weights.length; i++)
        sum += (weights[i] as number) * (input[at + i] as number);
      output[index * rows + row] = sum;
    }
  }
  return output;
}

/** For a side as it is, and mirrored. */
function blurs(pixels: number, length: number): Filter[][] {
  const filters = Array.from({ length: SAMPLES }, (_, sample) => blur(pixels, length, sample));
  return [
    filters,
    filters.map(({ start, weights }) => ({
      start: pixels - start - weights.length,
      weights: weights.toReversed(),
    })),
  ];
}

/** Two passes of a box that is half a sample wide, worked out only at one sample, on so many pixels stretched to a length. */
function blur(pixels: number, length: number, sample: number): Filter {
  const width = Math.ceil(length / (2 * SAMPLES));
  const boxAt = (centre: number): [first: number, last: number] => [
    Math.max(0, centre + (width >> 1) - width + 1),
    Math.min(length - 1, centre + (width >> 1)),
  ];
  const pixelAt = (at: number): number =>
    Math.min(Math.max(((at + 0.5) * pixels) / length - 0.5, 0), pixels - 1);
  const [from, to] = boxAt(Math.floor(((sample + 0.5) * length) / SAMPLES));
  const start = Math.floor(pixelAt(boxAt(from)[0]));
  const weights = new Float32Array(Math.ceil(pixelAt(boxAt(to)[1])) - start + 1);
  for (let middle = from; middle <= to; middle++) {
    const [first, last] = boxAt(middle);
    const share = 1 / ((to - from + 1) * (last - first + 1));
    for (let at = first; at <= last; at++) {
      const between = pixelAt(at) - start;
      (weights[Math.floor(between)] as number) += share * (1 - (between % 1));
      (weights[Math.ceil(between)] as number) += share * (between % 1);
    }
  }
  return { start, weights };
}

/** The discrete cosine transform's lowest waves, after the flat one. */
const COSINES: Filter[] = Array.from({ length: WAVES }, (_, wave) => ({
  start: 0,
  weights: Float32Array.from(
    { length: SAMPLES },
    (_, i) => Math.sqrt(2 / SAMPLES) * Math.cos((Math.PI * (wave + 1) * (2 * i + 1)) / (2 * SAMPLES)),
  ),
}));

/** From 0 up: the steps between neighbours, in whole percent of full brightness, summed and scaled. */
function qualityOf(samples: Float32Array): number {
  const step = (from: number, to: number | undefined): number =>
    Math.floor((Math.abs(from - (to ?? from)) * 100) / 255);
  const sum = samples.reduce(
    (total, value, at) =>
      total +
      step(value, samples[at + SAMPLES]) +
      ((at + 1) % SAMPLES > 0 ? step(value, samples[at + 1]) : 0),
    0,
  );
  return Math.floor(sum / 90);
}

/** The usual height of a wave, once the best product of one pattern across and one pattern down has been taken away. */
function detailOf(waves: Float32Array): number {
  const along = (direction: Float32Array): Filter[] => [{ start: 0, weights: direction }];
  const unit = (vector: Float32Array): Float32Array => {
    const length = Math.hypot(...vector) || 1;
    return vector.map((value) => value / length);
  };
  const swapped = transposed(waves);
  let across: Float32Array = new Float32Array(WAVES).map((_, i) => 1 + i);
  for (let round = 0; round < 8; round++)
    across = unit(filterAndTurn(swapped, WAVES, along(filterAndTurn(waves, WAVES, along(across)))));
  const down = filterAndTurn(waves, WAVES, along(across));
  return median(
    waves.map((wave, at) =>
      Math.abs(wave - (down[Math.floor(at / WAVES)] as number) * (across[at % WAVES] as number)),
    ),
  );
}

/** Those of the picture mirrored about its diagonal. */
function transposed(waves: Float32Array): Float32Array {
  return waves.map((_, at) => waves[(at % WAVES) * WAVES + Math.floor(at / WAVES)] as number);
}

function median(waves: Float32Array): number {
  return waves.toSorted()[waves.length / 2 - 1] as number;
}

/** A bit for each wave that is above the median, with the first wave's last. */
function toHex(waves: Float32Array): Pdq {
  const middle = median(waves);
  const bytes = Buffer.alloc(waves.length / 8);
  for (const [bit, wave] of waves.entries()) if (wave > middle) (bytes[bit >> 3] as number) |= 1 << (bit % 8);
  return bytes.reverse().toString("hex") as Pdq;
}
