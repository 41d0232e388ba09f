import type { Grid, HeifFile } from "./heif-file.ts";

/** What the threads that decode one image share. */
export interface TileWork {
  grid: Grid;
  /** The whole image in RGB. */
  pixels: Uint8Array;
  /** Its one element counts the tiles that have been taken. */
  taken: Int32Array;
}

/** Takes one tile after another until there are none left, and copies each into its place. */
export function decodeTiles(file: HeifFile, { grid, pixels, taken }: TileWork): void {
  const { columns, rows, tile } = grid;
  for (let index = Atomics.add(taken, 0, 1); index < columns * rows; index = Atomics.add(taken, 0, 1)) {
    const [column, row] = [index % columns, Math.floor(index / columns)];
    using plane = file.decodeTile(column, row);
    if (plane.width !== tile.width || plane.height !== tile.height)
      throw new Error("its tiles differ in size");
    const [left, top] = [column * tile.width - grid.left, row * tile.height - grid.top];
    const [firstX, endX] = [Math.max(left, 0), Math.min(left + tile.width, file.width)];
    for (let y = Math.max(top, 0); y < Math.min(top + tile.height, file.height); y++) {
      const from = (y - top) * plane.stride + 3 * (firstX - left);
      pixels.set(plane.data.subarray(from, from + 3 * (endX - firstX)), 3 * (y * file.width + firstX));
    }
  }
}
