import { deflateSync } from "node:zlib";
import fc from "fast-check";
import sharp from "sharp";
import { expect, test } from "vitest";
import { holdsLocation } from "../../src/base/location/location.ts";
import { sourceOfBlob } from "../../src/base/location/source.ts";
import { noise, padded, tinyPng, withPngChunks } from "../support/fixtures.ts";
import { photo, quarters } from "../support/images.ts";
import { startOrigin } from "../support/origin.ts";
import { alice, bob } from "../support/person.ts";
import { sha256 } from "../support/scratch.ts";
import { json, startSepal, verdict } from "../support/sepal.ts";

const labelled = (type) => (type ? { "content-type": type } : {});
const picture = (size) => padded(tinyPng(), noise(size));

test("a public server takes small ciphertext under any media label, and large files only if they are media", async () => {
  const server = await startSepal({
    types: ["image/*", "application/octet-stream"],
    maxUploadSize: "application/octet-stream=2kB, *=9kB",
  });
  for (const label of [undefined, "application/octet-stream", "image/jpeg", "video/mp4"]) {
    const send = (bytes) => verdict(alice.upload(server, bytes, labelled(label)));
    expect(await send(noise(2000)), label).toBe("201");
    expect(await send(noise(2001)), label).toMatch(
      /^413 .*the limit for application\/octet-stream is 2 KiB \(2000 bytes\)/,
    );
  }
  for (const label of [undefined, "application/octet-stream", "image/jpeg"])
    expect(await verdict(alice.upload(server, picture(5000), labelled(label))), label).toBe("201");
  expect(await verdict(alice.upload(server, picture(9000)))).toMatch(/^413 .*the limit is 8.8 KiB/);
  expect(await verdict(alice.upload(server, "<html>", labelled("text/html")))).toMatch(/^415/);
});

test("false media is refused where ciphertext is, and is not held to its label's smaller limit", async () => {
  const strict = await startSepal({ types: ["image/*"] });
  expect(await verdict(alice.upload(strict, noise(), labelled("image/jpeg")))).toMatch(
    /^415 .*the file is application\/octet-stream\. It is labelled image\/jpeg/,
  );
  const server = await startSepal({ maxUploadSize: "image/*=1kB" });
  expect(await verdict(alice.upload(server, noise(5000), labelled("image/jpeg")))).toBe("201");
  for (const label of ["image/png", "text/plain"])
    expect(await verdict(alice.upload(server, picture(5000), labelled(label)))).toMatch(
      /^413 .*for image\/\*/,
    );
});

test("real media is not false for going by another name", async () => {
  const server = await startSepal({ types: ["image/*"] });
  const bitmap = padded(Buffer.from("BM"), Buffer.alloc(60));
  expect(await verdict(alice.upload(server, bitmap, labelled("image/x-ms-bmp")))).toBe("201");
});

test("a blob that was stored under other rules gains no owner against today's", async () => {
  const earlier = await startSepal();
  const { url, sha256: hash } = await alice.keep(earlier, noise());
  const status = async (rules) =>
    (await bob.mirror(await startSepal({ ...earlier.options, ...rules }), url, hash)).status;
  expect([
    await status({ types: ["image/*"] }),
    await status({ maxUploadSize: "application/octet-stream=999" }),
  ]).toEqual([415, 413]);
});

test("the rules hold on every way in, and ahead of the body where its label decides", async () => {
  const server = await startSepal({
    maxUploadSize: "application/octet-stream=2kB, text/*=1kB, *=9kB",
    fetchAllow: ["127.0.0.1"],
  });
  const file = noise(3000);
  const origin = await startOrigin({ "/a.jpg": file });
  await alice.part(server, file, 0, 100);
  const refused = [
    alice.post(server, file, { no_transform: "true" }),
    alice.mirror(server, `${origin.url}/a.jpg`, sha256(file)),
    alice.part(server, file, 100),
    alice.preflight(server, file, { "x-content-type": "text/plain" }),
  ];
  for (const reply of refused) expect((await reply).status).toBe(413);
  expect([(await alice.preflight(server, file)).status, await server.stored()]).toEqual([200, []]);
  expect((await json(server.fetch("/.well-known/nostr/nip96.json"))).plans.free.max_byte_size).toBe(9000);
});

test("SEPAL_REFUSE_LOCATION refuses a position on every plain way in, points to /media, and keeps nothing of it", async () => {
  const server = await startSepal({ refuseLocation: true, fetchAllow: ["127.0.0.1"] });
  const information = await server.fetch("/", { headers: { accept: "application/nostr+json" } });
  expect((await information.json()).limitation.refuses_location).toBe(true);
  const file = await photo();
  const origin = await startOrigin({ "/a": file });
  await bob.part(server, file, 0, 100);
  const refused = [
    alice.upload(server, file, labelled("text/plain")),
    alice.post(server, file, { no_transform: "true" }),
    alice.mirror(server, `${origin.url}/a`, sha256(file)),
    bob.part(server, file, 100),
  ];
  for (const reply of refused)
    expect(await verdict(reply)).toMatch(/^403 This file holds the place\D*\/media\D*$/);
  expect([await server.stored(), await server.spooled()]).toEqual([[], []]);

  const { bytes } = await alice.optimise(server, file);
  await bob.keep(server, bytes);
  await bob.keep(server, padded(noise(), file), labelled("application/x-archive"));
  await bob.keep(await startSepal(), file);
});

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
  expect(await holds(padded(picture(20_000_000), await photo()))).toBe(true);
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
