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
 * plain to be told from others.
 */
export function pdqHashes(rgb: Uint8Array, size: Size): Pdq[] {
  if (Math.min(size.width, size.height) < LEAST_SIDE) return [];
  const brightness = new Float32Array(size.width * size.height);
  for (let i = 0, at = 0; i < brightness.length; i++, at += 3)
    brightness[i] =
      0.299 * (rgb[at] as number) + 0.587 * (rgb[at + 1] as number) + 0.114 * (rgb[at + 2] as number);

  const samples = filterAndTurn(
    filterAndTurn(brightness, size.width, blur(size.width)),
    size.height,
    blur(size.height),
  );
  const waves = filterAndTurn(filterAndTurn(samples, SAMPLES, COSINES), SAMPLES, COSINES);
  if (qualityOf(samples) < LEAST_QUALITY || detailOf(waves) < LEAST_DETAIL) return [];
  return Array.from({ length: 8 }, (_, way) => toHex(turned(waves, way)));
}

/** One output, as a weighted sum of the inputs from `start` on. */
interface Filter {
  start: number;
  weights: number[];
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

/** Two passes of a box that is half a sample wide, worked out only at the points that are sampled. */
function blur(length: number): Filter[] {
  const width = Math.ceil(length / (2 * SAMPLES));
  const box = (centre: number): number[] =>
    Array.from({ length: width }, (_, i) => centre + (width >> 1) - i).filter((at) => at >= 0 && at < length);
  return Array.from({ length: SAMPLES }, (_, sample) => {
    const centre = Math.floor(((sample + 0.5) * length) / SAMPLES);
    const shares = box(centre).flatMap((middle, _, outer) =>
      box(middle).map((at, _, inner) => ({ at, share: 1 / (outer.length * inner.length) })),
    );
    const start = Math.min(...shares.map(({ at }) => at));
    const weights: number[] = [];
    for (const { at, share } of shares.reverse()) weights[at - start] = (weights[at - start] ?? 0) + share;
    return { start, weights };
  });
}

/** The discrete cosine transform's lowest waves, after the flat one. */
const COSINES: Filter[] = Array.from({ length: WAVES }, (_, wave) => ({
  start: 0,
  weights: Array.from(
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
  const along = (direction: Float32Array): Filter[] => [{ start: 0, weights: [...direction] }];
  const unit = (vector: Float32Array): Float32Array => {
    const length = Math.hypot(...vector) || 1;
    return vector.map((value) => value / length);
  };
  const swapped = turned(waves, 4);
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

/** Mirroring a picture turns every other wave over, and mirroring it about its diagonal swaps them. `way` has a bit for each. */
function turned(waves: Float32Array, way: number): Float32Array {
  return waves.map((_, at) => {
    const [row, column] = [Math.floor(at / WAVES), at % WAVES];
    const wave = waves[way & 4 ? column * WAVES + row : at] as number;
    const overturns = (way & 1 && row % 2 === 0 ? 1 : 0) + (way & 2 && column % 2 === 0 ? 1 : 0);
    return overturns === 1 ? -wave : wave;
  });
}

function median(waves: Float32Array): number {
  return waves.toSorted()[waves.length / 2 - 1] as number;
}

/** A bit for each wave that is above the median, with the first wave's last. */
function toHex(waves: Float32Array): Pdq {
  const middle = median(waves);
  const bits = [...waves].reverse().map((wave) => (wave > middle ? 1 : 0));
  return BigInt(`0b${bits.join("")}`)
    .toString(16)
    .padStart(64, "0") as Pdq;
}
