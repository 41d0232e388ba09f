import { execFile } from "node:child_process";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import sharp from "sharp";
import { requireProgram } from "./process.ts";
import { folderWith } from "./scratch.ts";

/** A JPEG, or the promise of one, as a HEIC with the same metadata. */
export async function heicOf(jpeg, quality = 60) {
  const cwd = await folderWith({ "in.jpg": await jpeg });
  const flags = ["-p", "preset=ultrafast", "-q", String(quality), "in.jpg", "-o", "out.heic"];
  await promisify(execFile)(requireProgram("heif-enc", "libheif-examples"), flags, { cwd });
  return readFile(join(cwd, "out.heic"));
}

const numbers = (size, ...values) =>
  Buffer.concat(values.map((value) => Buffer.from(value.toString(16).padStart(2 * size, "0"), "hex")));
const box = (type, ...parts) => {
  const body = Buffer.concat([type, ...parts].map((part) => Buffer.from(part)));
  return Buffer.concat([numbers(4, 4 + body.length), body]);
};
const fullBox = (type, ...parts) => box(type, numbers(4, 0), ...parts);

function boxIn(bytes, type) {
  const start = bytes.indexOf(type) - 4;
  return bytes.subarray(start, start + bytes.readUInt32BE(start));
}

/** Transformations of a HEIC, which apply in the order given. */
export const turned = (quartersLeft) => box("irot", [quartersLeft]);
export const mirrored = (axis) => box("imir", [axis]);
export const croppedTo = (width, height) => box("clap", numbers(4, width, 1, height, 1, 0, 1, 0, 1));

/** Cuts an image into square tiles, as a phone does. It gives a function that makes a HEIC of them, with any transformations. */
export async function tilesOf(image, side) {
  const { width, height } = await sharp(image).metadata();
  const [columns, rows] = [Math.ceil(width / side), Math.ceil(height / side)];
  const whole = await sharp(image)
    .extend({ right: columns * side - width, bottom: rows * side - height })
    .toBuffer();
  const tiles = [];
  for (let index = 0; index < columns * rows; index++) {
    const place = {
      left: side * (index % columns),
      top: side * Math.floor(index / columns),
      width: side,
      height: side,
    };
    tiles.push(await heicOf(sharp(whole).extract(place).jpeg({ quality: 95 }).toBuffer()));
  }
  // The grid is item 1, and its tiles follow.
  const items = [
    Buffer.concat([numbers(1, 0, 0, rows - 1, columns - 1), numbers(2, width, height)]),
    ...tiles.map((tile) => boxIn(tile, "mdat").subarray(8)),
  ];
  const tileIds = tiles.map((_, index) => index + 2);
  const ESSENTIAL = 0x80;

  return (...transformations) => {
    const sizes = [fullBox("ispe", numbers(4, side, side)), fullBox("ispe", numbers(4, width, height))];
    const ofGrid = [3, ...transformations.map((_, index) => ESSENTIAL + 4 + index)];
    const headWith = (start) =>
      Buffer.concat([
        box("ftyp", "heic", numbers(4, 0), "mif1heic"),
        fullBox(
          "meta",
          fullBox("hdlr", numbers(4, 0), "pict", Buffer.alloc(13)),
          fullBox("pitm", numbers(2, 1)),
          fullBox(
            "iinf",
            numbers(2, items.length),
            ...items.map((_, index) =>
              box("infe", [2, 0, 0, index && 1], numbers(2, index + 1, 0), index ? "hvc1\0" : "grid\0"),
            ),
          ),
          fullBox("iref", box("dimg", numbers(2, 1, tiles.length, ...tileIds))),
          box(
            "iprp",
            box("ipco", boxIn(tiles[0], "hvcC"), ...sizes, ...transformations),
            fullBox(
              "ipma",
              numbers(4, items.length),
              [0, 1, ofGrid.length, ...ofGrid],
              ...tileIds.map((id) => [0, id, 2, ESSENTIAL + 1, 2]),
            ),
          ),
          fullBox(
            "iloc",
            numbers(2, 0x4400, items.length),
            ...items.flatMap(({ length }, index) => [
              numbers(2, index + 1, 0, 1),
              numbers(4, start + Buffer.concat(items.slice(0, index)).length, length),
            ]),
          ),
        ),
      ]);
    return Buffer.concat([headWith(headWith(0).length + 8), box("mdat", ...items)]);
  };
}
