import { deflateSync } from "node:zlib";
import fc from "fast-check";
import sharp from "sharp";
import { expect, test } from "vitest";
import { holdsLocation } from "../../src/location/location.ts";
import { sourceOfBlob } from "../../src/location/source.ts";
import { noise, padded, tinyPng, withPngChunks } from "../support/fixtures.ts";
import { photo, quarters } from "../support/images.ts";

const HERE = { GPSLatitude: "51/1 30/1 3230/100", GPSLongitude: "0/1 7/1 0/1" };
const BLANKED = { GPSLatitude: "0/1 0/1 0/1", GPSLongitude: "0/1 0/1 0/1", GPSAltitude: "5/1" };
const xmp = (latitude) =>
  `<x:xmpmeta xmlns:x="adobe:ns:meta/"><a exif:GPSLatitude="${latitude}"/></x:xmpmeta>`;
const holds = (bytes) => holdsLocation(sourceOfBlob(new Blob([bytes])));
const withGps = (IFD3, format) =>
  quarters()
    .withExif({ IFD0: { Make: "Cam" }, IFD3 })
    [format]()
    .toBuffer();

test.each(["jpeg", "png", "webp", "avif"])(
  "finds a position in a %s, and none where a phone has blanked it",
  async (format) => {
    expect([await holds(await withGps(HERE, format)), await holds(await withGps(BLANKED, format))]).toEqual([
      true,
      false,
    ]);
    const withXmp = async (latitude) => holds(await quarters().withXmp(xmp(latitude))[format]().toBuffer());
    expect([await withXmp("51,30.5N"), await withXmp("0,0.0N")]).toEqual([true, false]);
  },
);

test("finds one that is compressed or written in hex in a PNG, or that follows a large picture", async () => {
  const { exif } = await sharp(await withGps(HERE, "jpeg")).metadata();
  const hex = `\nexif\n  ${exif.length}\n${exif.toString("hex").replace(/.{72}/g, "$&\n")}\n`;
  const chunks = [
    { tEXt: `Raw profile type exif\0${hex}` },
    { zTXt: padded(Buffer.from("Raw profile type APP1\0\0"), deflateSync(hex)) },
    { iTXt: padded(Buffer.from("XML:com.adobe.xmp\0\x01\0\0\0"), deflateSync(xmp("51,30.5N"))) },
  ];
  for (const chunk of chunks)
    expect(await holds(withPngChunks(tinyPng(), chunk)), Object.keys(chunk)[0]).toBe(true);
  expect(await holds(Buffer.concat([tinyPng(), noise(20_000_000), await photo()]))).toBe(true);
});

test("gives an answer for any damaged file", async () => {
  const files = [await photo(), withPngChunks(tinyPng(), { zTXt: "Raw profile type exif\0\0no deflate" })];
  const damage = fc.array(fc.tuple(fc.nat(300), fc.nat(255)), { maxLength: 30 });
  await fc.assert(
    fc.asyncProperty(fc.constantFrom(...files), damage, fc.nat(400), async (file, changes, length) => {
      const bytes = Buffer.from(file.subarray(0, length));
      for (const [at, value] of changes) bytes[at] = value;
      expect(await holds(bytes)).toBeTypeOf("boolean");
    }),
  );
});
