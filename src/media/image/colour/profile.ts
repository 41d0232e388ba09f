import type { Chromaticities, ColourSpace } from "./space.ts";

type Vector = [number, number, number];
/** By columns. */
type Matrix = [Vector, Vector, Vector];

const D50: Vector = [0.9642, 1, 0.8249];
const BRADFORD: Matrix = [
  [0.8951, -0.7502, 0.0389],
  [0.2664, 1.7135, -0.0685],
  [-0.1614, 0.0367, 1.0296],
];
const HEADER_SIZE = 128;
const CURVE_POINTS = 4096;

/** An ICC profile of a colour space, by which sharp can convert from it. */
export function profileOf({ chromaticities, curve }: ColourSpace): Buffer {
  const table = Buffer.alloc(2 * CURVE_POINTS);
  for (let point = 0; point < CURVE_POINTS; point++)
    table.writeUInt16BE(Math.round(0xffff * curve(point / (CURVE_POINTS - 1))), 2 * point);
  const trc = Buffer.concat([Buffer.from("curv"), words(0, CURVE_POINTS), table]);
  const [red, green, blue] = colourants(chromaticities);
  const tags = Object.entries({
    wtpt: xyzTag(D50),
    rXYZ: xyzTag(red),
    gXYZ: xyzTag(green),
    bXYZ: xyzTag(blue),
    rTRC: trc,
    gTRC: trc,
    bTRC: trc,
  });

  let size = HEADER_SIZE + 4 + 12 * tags.length;
  const directory = tags.map(([name, { length }]) => {
    size += length;
    return Buffer.concat([Buffer.from(name), words(size - length, length)]);
  });
  const header = Buffer.concat([words(size, 0, 0x0210_0000), Buffer.from("mntrRGB XYZ ")], HEADER_SIZE);
  header.write("acsp", 36);
  xyzTag(D50).copy(header, 68, 8);
  return Buffer.concat([header, words(tags.length), ...directory, ...tags.map(([, tag]) => tag)]);
}

/** Full red, green and blue in XYZ, adapted from the space's own white to D50. */
function colourants(chromaticities: Chromaticities): Matrix {
  const [red, green, blue, white] = [0, 2, 4, 6].map((at): Vector => {
    const [x = 0, y = 0] = chromaticities.slice(at);
    return [x, y, 1 - x - y];
  }) as [...Matrix, Vector];
  const brightWhite = each(white, (value) => value / white[1]);
  const strengths = solve([red, green, blue], brightWhite);
  const [from, to] = [apply(BRADFORD, brightWhite), apply(BRADFORD, D50)];
  return [red, green, blue].map((primary, index) => {
    const cones = apply(
      BRADFORD,
      each(primary, (value) => value * (strengths[index] as number)),
    );
    return solve(
      BRADFORD,
      each(cones, (value, cone) => (value * to[cone]) / from[cone]),
    );
  }) as Matrix;
}

function each(vector: Vector, change: (value: number, index: 0 | 1 | 2) => number): Vector {
  return [change(vector[0], 0), change(vector[1], 1), change(vector[2], 2)];
}

function apply([a, b, c]: Matrix, [x, y, z]: Vector): Vector {
  return each(a, (value, row) => value * x + b[row] * y + c[row] * z);
}

/** The vector that a matrix takes to another, by Cramer's rule. */
function solve(matrix: Matrix, result: Vector): Vector {
  return each(
    result,
    (_, column) => determinant(matrix.with(column, result) as Matrix) / determinant(matrix),
  );
}

function determinant([[a, b, c], [d, e, f], [g, h, i]]: Matrix): number {
  return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g);
}

function xyzTag(xyz: Vector): Buffer {
  return Buffer.concat([Buffer.from("XYZ "), words(0, ...xyz.map((value) => Math.round(value * 0x1_0000)))]);
}

function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  for (const [index, value] of values.entries()) bytes.writeInt32BE(value | 0, 4 * index);
  return bytes;
}
