import { once } from "node:events";
import { statfsSync } from "node:fs";
import { createServer } from "node:http";
import sharp from "sharp";
import { expect, inject, onTestFinished, test } from "vitest";
import { noise } from "../support/fixtures.ts";
import { alice, bob, Person } from "../support/person.ts";
import { listenOnLoopback, sha256 } from "../support/scratch.ts";
import { startSepal, verdict } from "../support/sepal.ts";
import { rawRequest } from "../support/socket.ts";

const chunk = (size) =>
  Buffer.concat([Buffer.from(`${size.toString(16)}\r\n`), noise(size), Buffer.from("\r\n")]);
const statusOf = ({ received }) => /HTTP\/1.1 (\d+)(?!.*HTTP\/1.1)/s.exec(received)?.[1];

/** An upload that has been answered, with an invitation or a refusal, and has sent nothing. Without a size it is chunked. */
async function begin(server, person, { size, hash = sha256(noise()), path = "/upload", ...headers } = {}) {
  const upload = rawRequest(server, `PUT ${path}`, {
    expect: "100-continue",
    authorization: person.token("upload", hash),
    ...(size === undefined ? { "transfer-encoding": "chunked" } : { "content-length": size }),
    ...headers,
  });
  await once(upload.socket, "data");
  await upload.sees("\r\n\r\n");
  return upload;
}

test("counts the bytes of open chunked uploads against the quota, and frees them when they end", async () => {
  const server = await startSepal({ quota: 100_000 });
  const [first, second] = [await begin(server, alice), await begin(server, alice)];
  first.socket.write(chunk(70_000));
  await expect.poll(async () => (await alice.preflight(server, noise(40_000))).status).toBe(413);
  second.socket.write(chunk(40_000));
  await second.sees("68.4 KiB more is being uploaded");
  expect([statusOf(first), statusOf(second), await verdict(bob.upload(server, noise(90_000)))]).toEqual([
    "100",
    "413",
    "201",
  ]);

  first.socket.destroy();
  await expect.poll(async () => (await alice.upload(server, noise(90_000))).status).toBe(201);
  await expect.poll(server.spooled).toEqual([]);
});

test("reserves declared sizes in order of arrival, and fills a quota exactly with uploads that overlap", async () => {
  const server = await startSepal({ quota: 100_000 });
  const uploads = [];
  for (const size of [60_000, 60_000, 40_000]) uploads.push(await begin(server, alice, { size }));
  expect(uploads.map(statusOf)).toEqual(["100", "413", "100"]);

  const lanes = [1, 2, 3, 4].map(async () => {
    for (let i = 0; i < 5; i++) await bob.keep(server, noise(5000));
  });
  await Promise.all(lanes);
  expect(await bob.list(server)).toHaveLength(20);
});

test("counts a file that is sent again once, but gives no free room for naming one that is owned", async () => {
  const server = await startSepal({ quota: 100_000 });
  const file = noise(60_000);
  await begin(server, alice, { size: file.length, hash: sha256(file) });
  expect(await verdict(alice.upload(server, file))).toBe("201");

  const pretender = await begin(server, alice, { hash: sha256(file) });
  pretender.socket.write(chunk(150_000));
  await pretender.sees("would exceed your quota");
});

test("allows for what optimising shrinks, within a bound", async () => {
  const server = await startSepal({ quota: 500_000, imageMaxSide: 64 });
  const photo = () =>
    sharp(noise(3e6), { raw: { width: 1000, height: 1000, channels: 3 } })
      .png()
      .toBuffer();
  const album = await Promise.all([1, 2, 3].map(photo));
  expect(await Promise.all(album.map((bytes) => verdict(alice.media(server, bytes))))).toEqual([
    "201",
    "201",
    "201",
  ]);

  const uploads = [];
  for (const size of [30e6, 9e6, 9e6]) uploads.push(await begin(server, bob, { size, path: "/media" }));
  expect(uploads.map(statusOf)).toEqual(["100", "100", "413"]);

  const [person, tries] = [new Person(), []];
  for (const size of [40e6, 40e6])
    tries.push(await begin(server, person, { size, path: "/media", hash: sha256("same") }));
  expect(tries.map(statusOf)).toEqual(["100", "413"]);
});

test("limits the uploads that a key and an address have open", async () => {
  const server = await startSepal();
  const from = (address) => ({ size: 1, "x-forwarded-for": address });
  const open = (person) =>
    Promise.all(Array.from({ length: 200 }, () => begin(server, person, from("192.0.2.1"))));
  const uploads = await open(alice);
  const attempt = (person, address) =>
    verdict(person.upload(server, noise(), { "x-forwarded-for": address }));
  expect(await attempt(alice, "192.0.2.2")).toMatch(/^429 This key .* 200 uploads at once/);
  uploads.push(...(await open(bob)));
  expect([...new Set(uploads.map(statusOf))]).toEqual(["100"]);
  expect(await attempt(new Person(), "192.0.2.1")).toMatch(/^429 This address .* 400 uploads at once/);
  expect(await attempt(new Person(), "192.0.2.2")).toBe("201");

  uploads[0].socket.destroy();
  await expect.poll(() => attempt(alice, "192.0.2.1")).toBe("201");
});

test("leaves others half of the free disk, whatever one address announces", async () => {
  const { bavail, bsize } = statfsSync(inject("scratchRoot"));
  const share = (fraction) => Math.floor(bavail * bsize * fraction);
  const server = await startSepal({ maxUploadSize: share(1), quota: "off", minFreeDisk: 0 });
  const ask = async (fraction, address) =>
    statusOf(await begin(server, new Person(), { size: share(fraction), "x-forwarded-for": address }));
  expect([await ask(0.9, "192.0.2.1"), await ask(0.3, "192.0.2.1"), await ask(0.3, "192.0.2.2")]).toEqual([
    "100",
    "507",
    "100",
  ]);
});

test("ends an upload, a report and a mirror that trickle", async () => {
  const server = await startSepal({ fetchAllow: ["127.0.0.1"] }, { slowBody: 200 });
  const trickle = (stream) => {
    const timer = setInterval(() => stream.write("x"), 20);
    onTestFinished(() => clearInterval(timer));
  };
  for (const path of ["/upload", "/report"]) {
    const request = await begin(server, alice, { size: 10_000, path });
    trickle(request.socket);
    await request.sees("408 Request Timeout");
  }
  const port = await listenOnLoopback(createServer((_, response) => trickle(response)));
  expect(await verdict(alice.mirror(server, `http://127.0.0.1:${port}/`, sha256("x")))).toMatch(/^502/);
  await expect.poll(server.spooled).toEqual([]);
});
