import { decode } from "blurhash";
import sharp from "sharp";
import { expect, test } from "vitest";
import { withPngChunks } from "../../support/fixtures.ts";
import {
  difference,
  flat,
  pixelAt,
  quarters,
  scene,
  shapeOf,
  withColourCodes,
} from "../../support/images.ts";
import { admin, alice, bob } from "../../support/person.ts";
import { startSepal } from "../../support/sepal.ts";

const words = (...values) => Buffer.from(Uint32Array.from(values).buffer).swap32();
const filled = ([r, g, b]) => flat({ r, g, b });

/** Stored values, the H.273 primaries and transfer that they are in, and the same colour in sRGB. */
const CODED = {
  "PQ's reference white": [[148, 148, 148], 9, 16, [188, 188, 188]],
  "a mid-grey of 44 nits in PQ": [[109, 109, 109], 9, 16, [93, 93, 93]],
  "HLG's reference white": [[191, 191, 191], 9, 18, [188, 188, 188]],
  "sRGB's red in Display P3": [[234, 51, 35], 12, 13, [255, 0, 0]],
  "sRGB's green in BT.2020": [[155, 246, 84], 9, 13, [0, 255, 0]],
  "linear light": [[55, 55, 55], 1, 8, [128, 128, 128]],
};

async function avifIn(stored, primaries, transfer, options) {
  const avif = filled(stored)
    .withIccProfile("srgb")
    .avif({ quality: 100, effort: 0, ...options });
  return withColourCodes(await avif.toBuffer(), primaries, transfer);
}

test("converts colours that an AVIF or a PNG names by code, in the result and in its variants", async () => {
  const server = await startSepal();
  for (const [name, [stored, primaries, transfer, shown]] of Object.entries(CODED)) {
    const png = withPngChunks(await filled(stored).png().toBuffer(), {
      cICP: Buffer.of(primaries, transfer, 0, 1),
      // Or its variant would be the heavier, and give way to a copy.
      tEXt: `Comment\0${" ".repeat(1000)}`,
    });
    const results = [
      (await alice.optimise(server, await avifIn(stored, primaries, transfer))).bytes,
      (await alice.optimise(server, await avifIn(stored, primaries, transfer, { bitdepth: 10 }))).bytes,
      await server.bytes(`${(await alice.publish(server, png)).url}?w=32`),
    ];
    for (const bytes of results)
      expect(difference(await pixelAt(bytes, 0.5, 0.5), shown), name).toBeLessThan(14);
  }
});

test("follows a PNG's gamma and primaries, unless they are sRGB's or it says that it is sRGB", async () => {
  const server = await startSepal();
  const png = await filled([200, 128, 55]).png().toBuffer();
  const swapped = words(31_270, 32_900, 30_000, 60_000, 64_000, 33_000, 15_000, 6000);
  const cases = [
    [{ gAMA: words(100_000) }, [229, 188, 128]],
    [{ gAMA: words(45_455), cHRM: swapped }, [128, 200, 55]],
    [{ gAMA: words(45_455) }, [200, 128, 55]],
    [{ gAMA: words(100_000), sRGB: "\0" }, [200, 128, 55]],
  ];
  for (const [chunks, shown] of cases) {
    const { bytes } = await alice.optimise(server, withPngChunks(png, chunks));
    expect(difference(await pixelAt(bytes, 0.5, 0.5), shown)).toBeLessThan(4);
  }
});

/** sharp takes the numbers of a 16-bit pipeline to be in Display P3 already. */
const inP3 = (image) => image.pipelineColourspace("rgb16").withIccProfile("p3");
const storedIn = (bytes) => pixelAt(bytes, 0.5, 0.5, { ignoreIcc: true });
const hasProfile = async (bytes) => (await sharp(bytes).metadata()).hasProfile;

test("keeps a red that sRGB lacks in the result, its thumbnail and its variants, and gives placeholders in sRGB", async () => {
  const server = await startSepal({ imageMaxSide: 48 });
  const vivid = [240, 20, 30];
  const sources = {
    jpeg: await inP3(filled(vivid)).jpeg({ quality: 100 }).toBuffer(),
    "16 bits": await inP3(filled(vivid)).toColourspace("rgb16").png().toBuffer(),
    "by code": await avifIn(vivid, 12, 13),
  };
  for (const [name, source] of Object.entries(sources)) {
    const { url, tags } = await alice.optimise(server, source);
    const named = (ending) => url.replace(/\.\w+$/, `/a.${ending}`);
    const plain = (await bob.publish(server, source)).url.replace(/\.\w+$/, "/a.jpg?w=32");
    for (const link of [url, tags.thumb, `${url}?w=32`, plain, ...["jpg", "png", "avif"].map(named)]) {
      const bytes = await server.bytes(link);
      expect(
        [difference(await storedIn(bytes), vivid) < 6, await hasProfile(bytes)],
        `${name} ${link}`,
      ).toEqual([true, true]);
    }
    expect(difference(await storedIn(await server.bytes(named("gif"))), [255, 0, 0]), name).toBeLessThan(12);
    expect(difference(decode(tags.blurhash, 2, 2).subarray(12), [255, 0, 0]), name).toBeLessThan(25);
  }
  const ordinary = await scene("ordinary").then((jpeg) => sharp(jpeg).withIccProfile("srgb").toBuffer());
  expect(await hasProfile((await alice.optimise(server, ordinary)).bytes)).toBe(false);
});

test("a picture in Display P3 is hashed as its copy in sRGB is", async () => {
  const server = await startSepal();
  const wide = await inP3(sharp(await scene("wide")))
    .png()
    .toBuffer();
  await bob.publish(server, await sharp(wide).png().toBuffer());
  const { sha256 } = await alice.publish(server, wide);
  const [{ apart }] = await server.sql`
    select bit_count(('x' || min(hash))::bit(256) # ('x' || max(hash))::bit(256))::int as apart
    from (select encode(substr(hashes, 1, 32), 'hex') as hash from sepal.pictures) as both_pictures`;
  expect([apart < 8, (await admin.call(server, "takedown", sha256)).similar]).toEqual([true, 1]);
});

test("keeps an Ultra HDR photo's gain map, upright and with no other metadata, in its JPEG variants too", async () => {
  const server = await startSepal({ imageMaxSide: 300 });
  const tagged = await quarters(400, 200)
    .withExif({ IFD0: { Make: "SecretCam" } })
    .withMetadata({ orientation: 6 })
    .jpeg()
    .toBuffer();
  const photo = await sharp(tagged).withGainMap().keepMetadata().jpeg({ quality: 100 }).toBuffer();
  expect([photo.includes("SecretCam"), "gainMap" in (await sharp(photo).metadata())]).toEqual([true, true]);

  const corner = await pixelAt(photo, 0.25, 0.25, { autoOrient: true });
  const { url } = await alice.publish(server, photo);
  const results = [
    [(await alice.optimise(server, photo)).bytes, "jpeg 150x300"],
    [await server.bytes(`${url}?w=128`), "jpeg 128x256"],
    [await server.bytes(`${url}?size=full`), "jpeg 200x400"],
  ];
  for (const [bytes, shape] of results) {
    const map = await sharp((await sharp(bytes).metadata()).gainMap.image).metadata();
    const isAlike = difference(await pixelAt(bytes, 0.25, 0.25), corner) < 6;
    expect([await shapeOf(bytes), isAlike, map.height / map.width > 1.9, bytes.includes("Secret")]).toEqual([
      shape,
      true,
      true,
      false,
    ]);
  }
});

test("the blurhash of a transparent logo is of the logo on white", async () => {
  const logo = flat({ r: 0, g: 0, b: 0, alpha: 1 }, 60, 8).extend({
    top: 28,
    bottom: 28,
    background: "#0000",
  });
  const { tags } = await alice.optimise(await startSepal(), await logo.png().toBuffer());
  expect(Math.min(...decode(tags.blurhash, 8, 8).subarray(0, 3))).toBeGreaterThan(200);
});
