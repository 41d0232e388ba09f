import { createHash, randomInt } from "node:crypto";
import sharp from "sharp";

const QUARTERS = {
  red: [220, 30, 30],
  green: [30, 200, 30],
  blue: [30, 30, 220],
  white: [240, 240, 240],
};
export const UPRIGHT = ["red", "green", "blue", "white"];

/** An image whose four quarters show which way up it is. No two have the same bytes. */
export function quarters(width = 400, height = 200) {
  const pixels = Buffer.from(
    Object.values(QUARTERS)
      .flat()
      .map((value) => value + randomInt(6)),
  );
  return sharp(pixels, { raw: { width: 2, height: 2, channels: 3 } }).resize(width, height, {
    kernel: "nearest",
    fit: "fill",
  });
}

/** A JPEG that says where it was taken and with what. */
export function photo(width, height) {
  return quarters(width, height)
    .withExif({
      IFD0: { Make: "SecretCam" },
      IFD3: { GPSLatitudeRef: "N", GPSLatitude: "51/1 30/1 3230/100" },
    })
    .withXmp('<x:xmpmeta xmlns:x="adobe:ns:meta/">SecretPlace</x:xmpmeta>')
    .jpeg()
    .toBuffer();
}

/** A JPEG with as much going on as a photo has, the same for the same name. */
export function scene(name, width = 900, height = 600) {
  const pixels = createHash("shake128", { outputLength: 24 * 18 * 3 })
    .update(name)
    .digest();
  return sharp(pixels, { raw: { width: 24, height: 18, channels: 3 } })
    .resize(width, height, { fit: "fill" })
    .jpeg()
    .toBuffer();
}

export function flat(background, width = 64, height = 64) {
  return sharp({ create: { width, height, channels: background.alpha === undefined ? 3 : 4, background } });
}

export async function animation(format, width = 300, height = 200) {
  const frames = await Promise.all(
    ["red", "lime", "lime", "blue"].map((colour, i) =>
      flat(colour, width, height)
        .linear(1 - i / 20)
        .png()
        .toBuffer(),
    ),
  );
  return sharp(frames, { join: { animated: true } })
    [format]({ delay: [100, 200, 300, 400], loop: 3 })
    .toBuffer();
}

/** The pixel at a fraction of the width and height: in sRGB, or with `ignoreIcc` as it is stored. */
export async function pixelAt(bytes, x, y, options) {
  const { data, info } = await sharp(bytes, options).raw().toBuffer({ resolveWithObject: true });
  const at = (Math.floor(y * info.height) * info.width + Math.floor(x * info.width)) * info.channels;
  return [...data.subarray(at, at + info.channels)];
}

export const difference = (a, b) => Math.max(...b.map((value, i) => Math.abs(value - a[i])));

/** The names of the colours in an image's quarters, row by row. */
export function quartersOf(bytes) {
  const nameOf = (pixel) => Object.keys(QUARTERS).find((name) => difference(pixel, QUARTERS[name]) < 40);
  return Promise.all(
    [0.25, 0.75].flatMap((y) => [0.25, 0.75].map(async (x) => nameOf(await pixelAt(bytes, x, y)))),
  );
}

export async function shapeOf(bytes) {
  const { format, width, height } = await sharp(bytes).metadata();
  return `${format} ${width}x${height}`;
}

/** An AVIF or HEIC that names its colours by H.273's codes, which take the place of its profile. */
export function withColourCodes(heif, primaries, transfer) {
  const at = heif.toString("latin1").search(/(?<=colr)(prof|rICC)/);
  if (at < 0) throw new Error("The image has no profile.");
  return Buffer.from(heif).fill(
    Buffer.of(...Buffer.from("nclx"), 0, primaries, 0, transfer, 0, 6, 0x80),
    at,
    at + 11,
  );
}
