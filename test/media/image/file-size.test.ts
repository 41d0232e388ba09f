import sharp from "sharp";
import { expect, test } from "vitest";
import { noise, withPngChunks } from "../../support/fixtures.ts";
import { animation, scene, shapeOf } from "../../support/images.ts";
import { alice } from "../../support/person.ts";
import { startSepal, verdict } from "../../support/sepal.ts";

const XMP = '<x:xmpmeta xmlns:x="adobe:ns:meta/">Secret</x:xmpmeta>';

/** Squares of two colours, at random. */
function pixelArt(side = 512, squares = 128) {
  const pixels = Buffer.concat(
    [...noise(squares ** 2)].map((byte) => (byte % 2 ? Buffer.of(255, 0, 77) : Buffer.of(41, 173, 255))),
  );
  const raw = { width: squares, height: squares, channels: 3 };
  return sharp(pixels, { raw }).resize(side, side, { kernel: "nearest" });
}

const grain = (side) => sharp(noise(side * side * 3), { raw: { width: side, height: side, channels: 3 } });
const pixelsOf = (bytes) => sharp(bytes, { animated: true }).ensureAlpha().raw().toBuffer();
const commented = (gif) =>
  Buffer.concat([gif.subarray(0, -1), Buffer.from("!\xfe\x06Secret\0;Secret", "latin1")]);

test("keeps every pixel of a drawing, in no more bytes than it came in", async () => {
  const server = await startSepal();
  const drawings = [
    withPngChunks(await pixelArt().png({ colours: 2 }).toBuffer(), { tEXt: "Author\0Secret" }),
    commented(await pixelArt().gif().toBuffer()),
    await pixelArt().withXmp(XMP).webp({ lossless: true }).toBuffer(),
    await grain(200).withXmp(XMP).webp({ quality: 20 }).toBuffer(),
  ];
  for (const sent of drawings) {
    const { bytes } = await alice.optimise(server, sent);
    expect(bytes.length).toBeLessThan(sent.length);
    expect([bytes.includes("Secret"), (await pixelsOf(bytes)).equals(await pixelsOf(sent))]).toEqual([
      false,
      true,
    ]);
  }
});

test("turns an image upright without making it heavier", async () => {
  const sent = await grain(200)
    .resize(200, 100)
    .withMetadata({ orientation: 6 })
    .webp({ quality: 20 })
    .toBuffer();
  const { bytes } = await alice.optimise(await startSepal(), sent);
  expect([await shapeOf(bytes), bytes.length <= sent.length]).toEqual(["webp 100x200", true]);
});

test("makes no photo heavier: one that an app has shrunk keeps its own pixels", async () => {
  const shrunk = await grain(300).withXmp(XMP).jpeg({ quality: 10 }).toBuffer();
  const { bytes } = await alice.optimise(await startSepal(), shrunk);
  expect([bytes.includes("Secret"), (await pixelsOf(bytes)).equals(await pixelsOf(shrunk))]).toEqual([
    false,
    true,
  ]);

  const server = await startSepal({ imageMaxSide: 280 });
  const frames = await Promise.all([1, 2, 3].map(() => pixelArt(300, 75).png().toBuffer()));
  const moving = () => sharp(frames, { join: { animated: true } });
  const sources = {
    jpeg: shrunk,
    turned: await grain(200).withMetadata({ orientation: 6 }).jpeg({ quality: 10 }).toBuffer(),
    avif: await sharp(await scene("avif", 250, 250))
      .withXmp(XMP)
      .avif({ quality: 30, effort: 0 })
      .toBuffer(),
    png: await pixelArt(300, 75).png({ colours: 2 }).toBuffer(),
    gif: await moving().gif().toBuffer(),
    "animated webp": await moving().webp({ lossless: true }).toBuffer(),
  };
  for (const [name, source] of Object.entries(sources)) {
    const { bytes, tags } = await alice.optimise(server, source);
    const { width, height } = await sharp(bytes).metadata();
    expect([name, bytes.length <= source.length, bytes.includes("Secret"), tags.dim]).toEqual([
      name,
      true,
      false,
      `${width}x${height}`,
    ]);
  }
});

test("does not copy a JPEG of a kind that browsers cannot show", async () => {
  const arithmetic = await grain(64).jpeg({ quality: 5, optimiseCoding: false }).toBuffer();
  arithmetic[arithmetic.indexOf("ffc0", 0, "hex") + 1] = 0xc9;
  expect((await alice.optimise(await startSepal(), arithmetic)).type).toBe("image/webp");
});

test("gives a resized image the lighter of lossless and lossy", async () => {
  const server = await startSepal({ imageMaxSide: 256 });
  const kindOf = async (image) =>
    (await alice.optimise(server, await image.png().toBuffer())).bytes.toString("latin1", 12, 16);
  expect([await kindOf(pixelArt(512, 8)), await kindOf(grain(512).blur(2))]).toEqual(["VP8L", "VP8 "]);
});

test("copies the frames of an animation that needs no resizing, and drops its metadata", async () => {
  const server = await startSepal();
  const gif = await animation("gif");
  expect((await alice.optimise(server, commented(gif))).bytes).toEqual(gif);

  const webp = await sharp(await animation("webp"), { animated: true })
    .withXmp(XMP)
    .webp()
    .toBuffer();
  const { bytes } = await alice.optimise(server, webp);
  expect([
    bytes.includes("Secret"),
    bytes.includes(webp.subarray(webp.indexOf("ANIM"), webp.indexOf("XMP "))),
  ]).toEqual([false, true]);
  expect(await sharp(bytes).metadata()).toMatchObject({ pages: 4, delay: [100, 200, 300, 400], loop: 3 });
});

test("makes no smaller variant heavier than its source, nor one with metadata", async () => {
  const server = await startSepal();
  const frames = await Promise.all([1, 2, 3].map(() => pixelArt(300, 75).png().toBuffer()));
  const moving = () => sharp(frames, { join: { animated: true } });
  const sources = {
    gif: commented(await moving().gif().toBuffer()),
    "animated webp": await moving().withXmp(XMP).webp({ lossless: true }).toBuffer(),
    png: withPngChunks(await pixelArt(300, 75).png({ colours: 2 }).toBuffer(), { tEXt: "Author\0Secret" }),
    apng: withPngChunks(frames[0], { acTL: "\0\0\0\x02\0\0\0\0", tEXt: "Author\0Secret" }),
    jpeg: await grain(300).withXmp(XMP).jpeg({ quality: 3 }).toBuffer(),
    "turned jpeg": await grain(300)
      .withMetadata({ orientation: 6 })
      .withXmp(XMP)
      .jpeg({ quality: 10 })
      .toBuffer(),
    avif: await grain(300).withXmp(XMP).avif({ quality: 15, effort: 0 }).toBuffer(),
  };
  for (const [name, source] of Object.entries(sources)) {
    const { url, sha256 } = await alice.publish(server, source);
    const variant = await server.bytes(`${url}?w=256`);
    const { exif, xmp, pages, width } = await sharp(variant).metadata();
    expect([
      name,
      variant.length <= source.length,
      variant.includes("Secret"),
      exif,
      xmp,
      pages,
      width >= 256,
    ]).toEqual([name, true, false, undefined, undefined, (await sharp(source).metadata()).pages, true]);
    await alice.delete(server, sha256);
  }
  await expect.poll(server.stored).toEqual([]);
});

test("serves a source with no metadata as its own variant, and still lets it go", async () => {
  const server = await startSepal();
  const source = await pixelArt(300, 75).gif().toBuffer();
  const { url, sha256 } = await alice.publish(server, source);
  expect(await server.bytes(`${url}?w=256`)).toEqual(source);
  await alice.delete(server, sha256);
  await expect.poll(server.stored).toEqual([]);
});

test("copies an animated WebP as browsers show it, whatever its orientation says", async () => {
  const sent = await sharp(await animation("webp"), { animated: true })
    .withMetadata({ orientation: 6 })
    .webp()
    .toBuffer();
  const { bytes, tags } = await alice.optimise(await startSepal(), sent);
  expect([tags.dim, bytes.includes("EXIF"), (await sharp(bytes).metadata()).pages]).toEqual([
    "300x200",
    false,
    4,
  ]);
});

test("refuses an animation that is padded out with endless blocks", async () => {
  const gif = await animation("gif");
  const padded = Buffer.concat([
    gif.subarray(0, -1),
    Buffer.alloc(3 * 100_001, "!\xfe\0", "latin1"),
    Buffer.from(";"),
  ]);
  expect(await verdict(alice.media(await startSepal(), padded))).toMatch(/^422 .*100,000 blocks/);
});
