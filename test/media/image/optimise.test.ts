import { isBlurhashValid } from "blurhash";
import sharp from "sharp";
import { thumbHashToApproximateAspectRatio } from "thumbhash";
import { expect, test, vi } from "vitest";
import { noise, pngChunk, tinyPng } from "../../support/fixtures.ts";
import {
  animation,
  difference,
  flat,
  photo,
  pixelAt,
  quarters,
  quartersOf,
  shapeOf,
  UPRIGHT,
} from "../../support/images.ts";
import { alice, bob } from "../../support/person.ts";
import { sha256 } from "../../support/scratch.ts";
import { startSepal, verdict } from "../../support/sepal.ts";

test("makes a photo a small WebP with no metadata, and keeps nothing of the original but its hash", async () => {
  const server = await startSepal({ imageMaxSide: 500 });
  const original = await photo(2000, 1000);
  expect(original.toString("latin1")).toMatch(/SecretCam.*SecretPlace/s);

  const { bytes, tags, url } = await alice.optimise(server, original);
  expect(await shapeOf(bytes)).toBe("webp 500x250");
  expect(bytes.toString("latin1")).not.toMatch(/Secret|EXIF|XMP/);
  expect(tags).toMatchObject({
    url,
    m: "image/webp",
    x: sha256(bytes),
    ox: sha256(original),
    size: String(bytes.length),
    dim: "500x250",
  });
  expect(isBlurhashValid(tags.blurhash).result).toBe(true);
  expect(thumbHashToApproximateAspectRatio(Buffer.from(tags.thumbhash, "base64"))).toBeGreaterThan(1.5);

  const thumb = await server.bytes(tags.thumb);
  expect([await shapeOf(thumb), tags.thumb]).toEqual(["webp 384x192", `${server.url}/${sha256(thumb)}.webp`]);
  expect(await server.status(sha256(original))).toBe(404);
  expect([await server.stored(), await server.spooled()]).toEqual([
    [sha256(bytes), sha256(thumb)].sort(),
    [],
  ]);
});

test("reuses the result when the same original comes again, and only while that is live", async () => {
  const server = await startSepal();
  const optimise = vi.spyOn(server.core.media, "optimise");
  const original = await photo();
  const first = await alice.optimise(server, original);
  const again = await bob.media(server, original);
  expect([again.status, (await again.json()).nip94]).toEqual([200, first.nip94]);
  expect(optimise).toHaveBeenCalledTimes(1);

  for (const person of [alice, bob]) await person.delete(server, first.sha256);
  await expect.poll(server.stored).toEqual([]);
  expect((await alice.optimise(server, original)).nip94).toEqual(first.nip94);
});

test("turns all eight orientations upright", async () => {
  const server = await startSepal();
  // Where the stored rows put red (0), green (1), blue (2) and white (3), by the EXIF standard.
  const layouts = ["0123", "1032", "3210", "2301", "0213", "1302", "3120", "2031"];
  const colours = await sharp(await quarters(2, 2).png().toBuffer())
    .raw()
    .toBuffer();
  for (const [index, layout] of layouts.entries()) {
    const pixels = Buffer.concat(
      [...layout].map((quarter) => colours.subarray(quarter * 3, quarter * 3 + 3)),
    );
    const [width, height] = index < 4 ? [200, 100] : [100, 200];
    const stored = sharp(pixels, { raw: { width: 2, height: 2, channels: 3 } }).resize(width, height, {
      kernel: "nearest",
      fit: "fill",
    });
    const jpeg = await stored
      .withMetadata({ orientation: index + 1 })
      .jpeg()
      .toBuffer();
    const { bytes, tags } = await alice.optimise(server, jpeg);
    expect([index + 1, await quartersOf(bytes), tags.dim]).toEqual([index + 1, UPRIGHT, "200x100"]);
    expect((await alice.publish(server, jpeg)).nip94).toContainEqual(["dim", "200x100"]);
  }
});

test("takes every format, and never enlarges", async () => {
  const server = await startSepal();
  for (const format of ["jpeg", "png", "webp", "gif", "avif", "tiff"]) {
    const { bytes } = await alice.optimise(server, await quarters(120, 80).toFormat(format).toBuffer());
    expect([format, await shapeOf(bytes), await quartersOf(bytes)]).toEqual([format, "webp 120x80", UPRIGHT]);
  }
});

test.each([
  ["Display P3", (image) => image.withIccProfile("p3").jpeg({ quality: 100 })],
  ["CMYK", (image) => image.withIccProfile("cmyk").toColourspace("cmyk").jpeg({ quality: 100 })],
  ["16 bits", (image) => image.toColourspace("rgb16").png()],
  ["16 bits with a profile", (image) => image.toColourspace("rgb16").withIccProfile("p3").png()],
])("keeps the colours of a source in %s", async (name, save) => {
  // Inks cannot match a screen's colour exactly, so the fixture itself is a little off.
  const tolerance = name === "CMYK" ? 12 : 7;
  const { bytes } = await alice.optimise(
    await startSepal(),
    await save(flat({ r: 200, g: 70, b: 50 })).toBuffer(),
  );
  expect(difference(await pixelAt(bytes, 0.5, 0.5), [200, 70, 50])).toBeLessThan(tolerance);
});

test("keeps transparency, and takes grey images", async () => {
  const server = await startSepal();
  const clear = await flat({ r: 0, g: 0, b: 255, alpha: 0.5 }).png().toBuffer();
  expect(
    difference(await pixelAt((await alice.optimise(server, clear)).bytes, 0.5, 0.5), [0, 0, 255, 128]),
  ).toBeLessThan(5);
  const grey = await flat({ r: 90, g: 90, b: 90, alpha: 1 }).toColourspace("b-w").png().toBuffer();
  expect(
    difference(await pixelAt((await alice.optimise(server, grey)).bytes, 0.5, 0.5), [90, 90, 90]),
  ).toBeLessThan(5);
});

test("limits a long screenshot by its short side, and fits avatars and banners", async () => {
  const server = await startSepal();
  expect((await alice.optimise(server, await quarters(540, 5000).png().toBuffer())).tags.dim).toBe(
    "540x5000",
  );
  expect((await alice.optimise(server, await quarters(100, 32_766).png().toBuffer())).tags.dim).toBe(
    "50x16383",
  );
  const original = await photo(3000, 1500);
  expect((await alice.posted(server, original, { media_type: "avatar" })).dim).toBe("512x256");
  expect((await alice.posted(server, original, { media_type: "banner" })).dim).toBe("1500x750");
});

test("has no step in size between a wide photo and a panorama", async () => {
  const server = await startSepal({ imageMaxSide: 200 });
  const widths = [];
  for (const height of [250, 220, 205, 201, 199])
    widths.push(Number.parseInt((await alice.optimise(server, await photo(600, height))).tags.dim, 10));
  expect(widths).toEqual([200, 418, 551, 590, 600]);
});

test("previews an animation that fades in by a frame that shows something", async () => {
  const server = await startSepal();
  const frames = await Promise.all([0, 0.05, 1, 1].map((light) => quarters().linear(light).png().toBuffer()));
  const gif = await sharp(frames, { join: { animated: true } })
    .gif({ effort: 1 })
    .toBuffer();
  const plain = Object.fromEntries((await bob.publish(server, gif)).nip94);
  const { tags } = await alice.optimise(await startSepal({ imageMaxSide: 100 }), gif);
  for (const { thumb } of [plain, tags]) expect(await quartersOf(await server.bytes(thumb))).toEqual(UPRIGHT);
});

test("does not take the small preview that a raw file begins with for the photo", async () => {
  const server = await startSepal();
  const raw = await quarters(160, 120).tiff().toBuffer();
  // Its last tag gives way to one that marks the page as a preview.
  const directory = raw.readUInt32LE(4);
  const last = directory + 2 + 12 * (raw.readUInt16LE(directory) - 1);
  raw.copy(raw, directory + 14, directory + 2, last);
  raw.write("fe0004000100000001000000", directory + 2, "hex");
  expect(await verdict(alice.media(server, raw))).toMatch(/^422 .*raw file/);
  expect((await alice.publish(server, raw)).nip94.map(([name]) => name)).not.toContain("dim");
});

test.each(["gif", "webp"])("keeps the format, frames and timing of an animated %s", async (format) => {
  const { bytes, tags } = await alice.optimise(
    await startSepal({ imageMaxSide: 150 }),
    await animation(format),
  );
  expect(await sharp(bytes).metadata()).toMatchObject({
    format,
    width: 150,
    pages: 4,
    delay: [100, 200, 300, 400],
    loop: 3,
  });
  expect(tags).toMatchObject({ dim: "150x100", thumb: expect.any(String) });
});

function animatedPng(frames, ...extraChunks) {
  const still = tinyPng();
  const control = Buffer.alloc(8);
  control.writeUInt32BE(frames);
  return Buffer.concat([
    still.subarray(0, 33),
    pngChunk("acTL", control),
    ...extraChunks,
    still.subarray(33),
  ]);
}

test("strips an animated PNG without flattening it", async () => {
  const text = pngChunk("tEXt", Buffer.from("Place\0Secret"));
  const original = animatedPng(2, text);
  const { bytes } = await alice.optimise(
    await startSepal(),
    Buffer.concat([original, Buffer.from("Secret trailer")]),
  );
  expect(bytes.toString("latin1")).toBe(original.toString("latin1").replace(text.toString("latin1"), ""));
});

test("leaves an SVG with no metadata as it is and never renders it, whatever it is labelled", async () => {
  const server = await startSepal();
  const svg = (size) => `<svg xmlns="http://www.w3.org/2000/svg" width="${size}" height="99"/>`;
  const { bytes, tags } = await alice.optimise(server, svg(99));
  expect([String(bytes), tags.m, tags.dim]).toEqual([svg(99), "image/svg+xml", undefined]);
  expect(await verdict(alice.media(server, svg(98), { "content-type": "image/png" }))).toMatch(/^422/);
});

test("refuses what it cannot clean with the cause, and stores nothing", async () => {
  const server = await startSepal();
  const whole = await sharp(noise(300 * 300 * 3), { raw: { width: 300, height: 300, channels: 3 } })
    .jpeg()
    .toBuffer();
  expect(await verdict(alice.media(server, whole.subarray(0, whole.length / 2)))).toMatch(
    /^422 The image is cut short/,
  );
  expect(await verdict(alice.media(server, noise(), { "content-type": "image/jpeg" }))).toMatch(/^422/);
  expect(await verdict(alice.media(server, noise(), { "content-type": "image/x-canon-cr3" }))).toMatch(
    /^422 .*use \/upload/,
  );
  expect(await verdict(alice.media(server, tinyPng(50_000, 50_000)))).toMatch(
    /^422 .*50000x50000.*110 megapixels/,
  );
  expect(await verdict(alice.media(server, animatedPng(2001)))).toMatch(/^422 .*2,001 frames.*2000/);
  expect(await verdict(alice.media(server, "just text"))).toMatch(/^415/);
  expect(await verdict(alice.media(server, "just text", { "content-type": "image/bmp" }))).toMatch(
    /^422 .*not an image in a format/,
  );
  expect(
    await verdict(alice.preflight(server, "x", { "x-content-type": "application/pdf" }, "media")),
  ).toMatch(/^415/);
  expect([await server.stored(), await server.spooled()]).toEqual([[], []]);
});

test("tags a plain upload without touching it, in lists too", async () => {
  const server = await startSepal();
  const original = await photo();
  const descriptor = await alice.publish(server, original);
  expect(descriptor.nip94.map(([name]) => name)).toEqual([
    "url",
    "m",
    "x",
    "size",
    "dim",
    "blurhash",
    "thumbhash",
    "thumb",
  ]);
  expect(await server.bytes(descriptor.url)).toEqual(original);
  expect(await alice.list(server)).toEqual([descriptor]);
});

test("takes an upload token on /media, as Primal and Nostur send, and not the reverse", async () => {
  const server = await startSepal();
  const png = tinyPng();
  expect((await alice.media(server, png, { authorization: alice.token("upload", sha256(png)) })).status).toBe(
    201,
  );
  expect((await alice.upload(server, png, { authorization: alice.token("media", sha256(png)) })).status).toBe(
    403,
  );
});
