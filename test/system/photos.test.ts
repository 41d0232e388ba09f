import { execFile } from "node:child_process";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import sharp from "sharp";
import { expect, test } from "vitest";
import { tinyPng } from "../support/fixtures.ts";
import { croppedTo, heicOf, mirrored, tilesOf, turned } from "../support/heic.ts";
import {
  difference,
  flat,
  photo,
  pixelAt,
  quarters,
  quartersOf,
  scene,
  shapeOf,
  UPRIGHT,
  withColourCodes,
} from "../support/images.ts";
import { alice } from "../support/person.ts";
import { decodersOf, memoryOf, requireProgram, serve } from "../support/process.ts";
import { folderWith, newDatabase, scratchDir } from "../support/scratch.ts";
import { ownDecoders, startSepal, verdict } from "../support/sepal.ts";

const run = promisify(execFile);

async function metadataIn(bytes) {
  const path = join(await scratchDir(), "file");
  await writeFile(path, bytes);
  return (
    await run(requireProgram("exiftool", "libimage-exiftool-perl"), [
      "-EXIF:all",
      "-XMP:all",
      "-IPTC:all",
      path,
    ])
  ).stdout;
}

test("makes a HEIC an upright WebP in which exiftool finds nothing", async () => {
  const server = await startSepal();
  const heic = await heicOf(photo());
  expect(await metadataIn(heic)).toContain("GPS Latitude");
  const { bytes } = await alice.optimise(server, heic);
  expect([await shapeOf(bytes), await quartersOf(bytes), await metadataIn(bytes)]).toEqual([
    "webp 400x200",
    UPRIGHT,
    "",
  ]);
  expect(await verdict(alice.media(server, heic.subarray(0, heic.length - 100)))).toMatch(
    /^422 The image is cut short/,
  );

  const { url, type, nip94 } = await alice.publish(server, heic);
  expect([type, nip94.at(-1)[0]]).toEqual(["image/heic", "thumb"]);
  expect(await shapeOf(await server.bytes(`${url}?w=64`))).toBe("webp 64x32");
});

test("puts a HEIC's tiles in their places, whichever way it is turned, mirrored or cropped", async () => {
  const server = await startSepal();
  // Large enough for a second thread, and with tiles that stick out at two sides.
  const picture = await scene("tiles", 2000, 1400);
  const heicWith = await tilesOf(picture, 512);
  const cases = [
    [[], (image) => image],
    ...[1, 2, 3].map((quarters) => [[turned(quarters)], (image) => image.rotate(-90 * quarters)]),
    [[mirrored(0)], (image) => image.flip()],
    [[mirrored(1)], (image) => image.flop()],
    [[croppedTo(1000, 600)], (image) => image.extract({ left: 500, top: 400, width: 1000, height: 600 })],
  ];
  const small = (bytes) => sharp(bytes).resize(100).raw().toBuffer();
  for (const [index, [transformations, change]] of cases.entries()) {
    const { bytes } = await alice.optimise(server, heicWith(...transformations));
    const [made, expected] = [await small(bytes), await small(await change(sharp(picture)).toBuffer())];
    expect([made.length, difference(made, [...expected]) < 24], `case ${index}`).toEqual([
      expected.length,
      true,
    ]);
  }

  const heic = heicWith();
  const broken = Buffer.from(heic).fill(0xff, heic.indexOf("mdat") + 12);
  expect(await verdict(alice.media(server, broken))).toMatch(/^422/);
  await alice.optimise(server, heicWith(turned(0)));
});

test("takes the primary picture of an AVIF that holds two", async () => {
  const cwd = await folderWith({
    "a.png": await flat("black").png().toBuffer(),
    "b.png": await quarters(64, 64).png().toBuffer(),
  });
  await run(requireProgram("heif-enc", "libheif-examples"), ["--avif", "a.png", "b.png", "-o", "two.avif"], {
    cwd,
  });
  const avif = await readFile(join(cwd, "two.avif"));
  avif.writeUInt16BE(2, avif.indexOf("pitm") + 8);
  expect(await quartersOf((await alice.optimise(await startSepal(), avif)).bytes)).toEqual(UPRIGHT);
});

test("keeps the colours of a HEIC in Display P3", async () => {
  const heic = await heicOf(
    flat({ r: 200, g: 70, b: 50 }).withIccProfile("p3").jpeg({ quality: 100 }).toBuffer(),
  );
  const { bytes } = await alice.optimise(await startSepal(), heic);
  expect(difference(await pixelAt(bytes, 0.5, 0.5), [200, 70, 50])).toBeLessThan(7);
  expect((await sharp(bytes).metadata()).icc).toEqual((await sharp(heic).metadata()).icc);
});

test("converts the colours of a HEIC that names them by code, in HDR too", async () => {
  const server = await startSepal();
  const cases = [
    [{ r: 234, g: 51, b: 35 }, 12, 13, [255, 0, 0]],
    [{ r: 148, g: 148, b: 148 }, 9, 16, [188, 188, 188]],
  ];
  for (const [stored, primaries, transfer, shown] of cases) {
    const heic = await heicOf(flat(stored).withIccProfile("srgb").jpeg({ quality: 100 }).toBuffer());
    const { bytes } = await alice.optimise(server, withColourCodes(heic, primaries, transfer));
    expect(difference(await pixelAt(bytes, 0.5, 0.5), shown)).toBeLessThan(14);
  }
});

test("refuses a huge canvas at no cost in memory, and takes a 200 MP JPEG and a 48 MP HEIC within the budget", async () => {
  const server = await serve({ env: { DATABASE_URL: await newDatabase() } });
  await alice.optimise(server, await photo());
  const [pid] = decodersOf(server);
  const before = memoryOf({ pid }).now;
  expect(await verdict(alice.media(server, tinyPng(60_000, 60_000)))).toMatch(/^422 .*megapixels/);
  expect((await alice.upload(server, tinyPng(60_000, 60_000))).status).toBe(201);
  expect(memoryOf({ pid }).peak - before).toBeLessThan(50e6);

  const limited = await startSepal({}, {}, { decoders: ownDecoders({ memoryLimit: 1.5e9 }) });
  for (const bytes of [await quarters(16_320, 12_240).jpeg().toBuffer(), await heicOf(photo(8064, 6048))]) {
    const result = await alice.optimise(limited, bytes);
    expect([result.tags.dim, await quartersOf(result.bytes)]).toEqual(["2048x1536", UPRIGHT]);
  }
});
