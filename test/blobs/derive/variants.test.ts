import sharp from "sharp";
import { expect, test, vi } from "vitest";
import { noise } from "../../support/fixtures.ts";
import { gate } from "../../support/gate.ts";
import { animation, photo, quarters, shapeOf } from "../../support/images.ts";
import { alice, bob } from "../../support/person.ts";
import { sha256 } from "../../support/scratch.ts";
import { startSepal } from "../../support/sepal.ts";

test("resizes, crops and converts as the URL asks, without metadata", async () => {
  const server = await startSepal();
  const hash = (await alice.keep(server, await photo(2000, 1000))).sha256;
  const cases = {
    "?w=100": "jpeg 128x64",
    ".png?width=128": "jpeg 128x64",
    "?height=250": "jpeg 512x256",
    "?width=500&height=64": "jpeg 128x64",
    "?ar=1:1": "jpeg 1000x1000",
    "?ar=16:9&w=640": "jpeg 640x360",
    "?size=pfp": "jpeg 384x384",
    "?size=banner": "jpeg 1536x512",
    "?size=thumbnail": "jpeg 384x192",
    "/cat.png?w=32": "png 32x16",
    "/cat.WEBP": "webp 2000x1000",
    "/cat.avif?w=32": "heif 32x16",
  };
  for (const [suffix, shape] of Object.entries(cases)) {
    const bytes = await server.bytes(hash + suffix);
    expect([suffix, await shapeOf(bytes), bytes.includes("Secret")]).toEqual([suffix, shape, false]);
  }
});

test("serves the original when nothing would change, or nothing can", async () => {
  const server = await startSepal();
  const original = await photo();
  const hash = (await alice.keep(server, original)).sha256;
  const paths = [
    "?w=5000",
    "?size=full",
    "?w=-1",
    "?w=abc&ar=0:0&size=__proto__",
    ".webp",
    "/cat.jpg",
    "/any name.txt",
  ].map((suffix) => hash + suffix);
  for (const path of [...paths, `${bob.pubkey}/${hash}.png`, `nip96/${bob.pubkey}/${hash}`]) {
    expect([path, sha256(await server.bytes(path))]).toEqual([path, hash]);
  }
  for (const bytes of ["not an image", original.subarray(0, original.length - 400)]) {
    expect(sha256(await server.bytes(`${(await alice.keep(server, bytes)).sha256}?w=32`))).toBe(
      sha256(bytes),
    );
  }
});

test("keeps an animation moving", async () => {
  const server = await startSepal();
  const { url } = await alice.keep(server, await animation("gif"));
  expect(await sharp(await server.bytes(`${url}?w=96`)).metadata()).toMatchObject({
    width: 96,
    height: 64,
    pages: 4,
  });
});

test("makes a variant once for 100 requests together, keeps it, and removes it with its source", async () => {
  const first = await startSepal();
  const { sha256: hash, nip94 } = await alice.keep(first, await photo());
  const jobs = vi.spyOn(first.core.media, "variant");
  const bodies = await Promise.all(Array.from({ length: 100 }, () => first.bytes(`${hash}?w=64`)));
  expect([new Set(bodies.map(sha256)).size, jobs.mock.calls.length]).toEqual([1, 1]);

  const second = await startSepal(first.options);
  const laterJobs = vi.spyOn(second.core.media, "variant");
  expect(await second.bytes(`${hash}?w=64`)).toEqual(bodies[0]);
  expect(laterJobs).not.toHaveBeenCalled();

  const ofThumb = await first.bytes(`${Object.fromEntries(nip94).thumb}?w=32`);
  expect(await shapeOf(ofThumb)).toBe("webp 32x16");
  for (const bytes of [bodies[0], ofThumb]) expect(await first.status(sha256(bytes))).toBe(200);
  await alice.delete(first, hash);
  for (const bytes of [bodies[0], ofThumb]) expect(await first.status(sha256(bytes))).toBe(404);
  await expect.poll(first.stored).toEqual([]);
});

test("keeps a variant that someone has uploaded as their own", async () => {
  const server = await startSepal();
  const { sha256: hash } = await alice.keep(server, await photo());
  const variant = await server.bytes(`${hash}?w=64`);
  const { url } = await bob.keep(server, variant);
  await alice.delete(server, hash);
  await expect.poll(server.stored).toHaveLength(2);
  expect(await server.bytes(url)).toEqual(variant);
});

test("stops at 64 variants and from then on serves one as large, or the source, briefly cached", async () => {
  const server = await startSepal();
  const hash = (await alice.keep(server, await quarters(600, 600).png().toBuffer())).sha256;
  for (const ratio of ["1:1", "5:4", "4:3", "3:2", "16:9", "2:1"]) {
    const paths = [32, 64, 96, 128].flatMap((w) =>
      ["png", "jpg", "webp"].map((format) => `${hash}/a.${format}?ar=${ratio}&w=${w}`),
    );
    await Promise.all(paths.map((path) => server.bytes(path).then(shapeOf)));
  }
  expect(await server.sql`select from sepal.variants`).toHaveLength(64);
  const fallback = await server.fetch(`/${hash}?w=256`);
  expect([sha256(Buffer.from(await fallback.arrayBuffer())), fallback.headers.get("cache-control")]).toEqual([
    hash,
    "public, max-age=60",
  ]);
  await expect.poll(server.stored).toHaveLength(65);
});

test("keeps a blob's variants within a budget of bytes, however the requests race", async () => {
  const one = await startSepal();
  const two = await startSepal(one.options);
  const grain = sharp(noise(1100 * 1100 * 3), { raw: { width: 1100, height: 1100, channels: 3 } });
  const { sha256: hash, size } = await alice.keep(one, await grain.webp({ quality: 10 }).toBuffer());
  const kept = async () =>
    (await one.sql`select sum(size)::int from sepal.variants join sepal.blobs on sha256 = result`)[0].sum;
  expect(4 * size).toBeLessThan(4 * 2 ** 20);

  const large = await one.bytes(`${hash}/a.png?w=1024`);
  await Promise.all(
    ["5:4", "4:3", "3:2", "16:9"].flatMap((ar) =>
      [640, 512].map((w, i) => [one, two][i].bytes(`${hash}/a.png?w=${w}&ar=${ar}`)),
    ),
  );
  expect(await kept()).toBeGreaterThan(large.length);
  expect(await kept()).toBeLessThanOrEqual(4 * 2 ** 20);
  await expect
    .poll(async () => (await one.stored()).length)
    .toBe(1 + (await one.sql`select from sepal.variants`).length);

  const jobs = vi.spyOn(one.core.media, "variant");
  for (const _ of [1, 2]) expect(sha256(await one.bytes(`${hash}/a.png?w=768`))).toBe(sha256(large));
  expect([jobs.mock.calls.length, sha256(await one.bytes(`${hash}/a.png`))]).toEqual([1, hash]);
});

test("does not refuse a variant to one address for what another has used up", async () => {
  const server = await startSepal({ rateLimit: "5/1h", trustedProxies: ["127.0.0.1"] });
  const { sha256: hash } = await alice.keep(server, await photo());
  const ask = async (address, query) =>
    (await server.fetch(`/${hash}?${query}`, { headers: { "x-forwarded-for": address } })).status;
  await ask("192.0.2.1", "w=32");
  // The first request waits for the second, so that they share one attempt.
  const { variants } = server.core;
  const find = variants.find.bind(variants);
  const together = gate();
  const asked = vi.spyOn(variants, "find").mockImplementation(together.before(find));
  const replies = [];
  for (const address of ["192.0.2.1", "192.0.2.2"]) {
    replies.push(ask(address, "w=64"));
    await expect.poll(() => asked.mock.calls.length).toBe(replies.length);
  }
  together.open();
  expect(await Promise.all(replies)).toEqual([429, 200]);
});
