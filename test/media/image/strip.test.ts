import { randomBytes } from "node:crypto";
import sharp from "sharp";
import { expect, test } from "vitest";
import { iconOf, padded, pngChunk, tinyPng, withPngChunks } from "../../support/fixtures.ts";
import { animation, photo } from "../../support/images.ts";
import { alice } from "../../support/person.ts";
import { startSepal, verdict } from "../../support/sepal.ts";

/** A header for 4 pixels across of 24 bits each, and so many bytes of pixels. */
function bitmap(height, pixelBytes) {
  const header = Buffer.alloc(40);
  for (const [at, value] of Object.entries({ 0: 40, 4: 4, 8: height, 12: (24 << 16) | 1 }))
    header.writeUInt32LE(value, Number(at));
  return Buffer.concat([header, randomBytes(pixelBytes)]);
}

function bmpOf(content, gap = Buffer.alloc(0)) {
  const file = Buffer.concat([
    Buffer.from("BM"),
    Buffer.alloc(12),
    content.subarray(0, 40),
    gap,
    content.subarray(40),
  ]);
  file.writeUInt32LE(file.length, 2);
  file.writeUInt32LE(54 + gap.length, 10);
  return file;
}

test("a BMP keeps its pixels, and nothing that lies before or behind them", async () => {
  const server = await startSepal();
  const [content, hidden] = [bitmap(4, 48), await photo()];
  const served = async (file) => (await alice.optimise(server, file)).bytes;
  expect(await served(bmpOf(content))).toEqual(bmpOf(content));
  expect(await served(padded(bmpOf(content, hidden), hidden))).toEqual(
    bmpOf(content, Buffer.alloc(hidden.length)),
  );
  expect(await verdict(alice.media(server, bmpOf(bitmap(4, 20))))).toMatch(/^422 The image is cut short/);
});

test("an icon keeps its images, without their metadata or anything behind them", async () => {
  const server = await startSepal();
  const hidden = await photo();
  const [png, withMask] = [tinyPng(), bitmap(8, 48 + 16)];
  const located = withPngChunks(png, { eXIf: (await sharp(hidden).metadata()).exif.subarray(6) });
  for (const icon of [iconOf(png, withMask), padded(iconOf(located, padded(withMask, hidden)), hidden)])
    expect((await alice.optimise(server, icon)).bytes).toEqual(iconOf(png, withMask));

  const drawing = (icon) =>
    `<svg xmlns="http://www.w3.org/2000/svg"><image href="data:image/x-icon;base64,${icon.toString("base64")}"/></svg>`;
  expect(String((await alice.optimise(server, drawing(iconOf(located)))).bytes)).toBe(drawing(iconOf(png)));
});

test("a block of fixed length carries nothing extra into a copy", async () => {
  const server = await startSepal();
  const gif = await animation("gif", 20, 20);
  const control = gif.indexOf("21f904", 0, "hex") + 7;
  const png = tinyPng();
  const files = [
    Buffer.concat([gif.subarray(0, control), Buffer.from("\x06Secret"), gif.subarray(control)]),
    iconOf(padded(png.subarray(0, -12), pngChunk("IEND", Buffer.from("Secret")))),
    iconOf(withPngChunks(png, { sRGB: "\0Secret" })),
  ];
  for (const file of files) expect((await alice.optimise(server, file)).bytes.includes("Secret")).toBe(false);
});

test("a position among the bytes that are copied unread is refused", async () => {
  const server = await startSepal();
  const { exif } = await sharp(await photo()).metadata();
  const file = bmpOf(bitmap(100, 1200));
  exif.copy(file, 60);
  expect(await verdict(alice.media(server, file))).toMatch(
    /^422 The file holds a position that this server cannot remove/,
  );
});
