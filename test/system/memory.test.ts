import { createHash } from "node:crypto";
import { Readable } from "node:stream";
import { request } from "undici";
import { expect, test } from "vitest";
import { noise } from "../support/fixtures.ts";
import { alice } from "../support/person.ts";
import { environmentOf, memoryOf, serve } from "../support/process.ts";
import { newBucket } from "../support/s3.ts";
import { newDatabase, sha256 } from "../support/scratch.ts";
import { rawRequest } from "../support/socket.ts";

const MEBIBYTE = noise(2 ** 20);
const streamOf = (mebibytes) => Readable.from(Array(mebibytes).fill(MEBIBYTE));

async function hashOf(stream) {
  const hash = createHash("sha256");
  for await (const chunk of stream) hash.update(chunk);
  return hash.digest("hex");
}

test.each(["disk", "S3"])("256 MiB up and down on %s adds less than 100 MB of memory", async (store) => {
  const bucket = store === "S3" ? (await newBucket()).options : {};
  const server = await serve({ env: environmentOf({ ...bucket, databaseUrl: await newDatabase() }) });
  await fetch((await alice.publish(server, noise())).url);
  const before = memoryOf(server).now;

  const hash = await hashOf(streamOf(256));
  const headers = { authorization: alice.token("upload", hash) };
  const { url } = await (
    await request(`${server.url}/upload`, { method: "PUT", headers, body: streamOf(256) })
  ).body.json();
  expect(await hashOf((await request(url)).body)).toBe(hash);
  expect(memoryOf(server).peak - before).toBeLessThan(100e6);
});

test.each(["disk", "S3"])("256 MiB in parts on %s adds less than 100 MB of memory", async (store) => {
  const bucket = store === "S3" ? (await newBucket()).options : {};
  const server = await serve({ env: environmentOf({ ...bucket, databaseUrl: await newDatabase() }) });
  await alice.part(server, noise(), 0);
  const before = memoryOf(server).now;

  const hash = await hashOf(streamOf(256));
  const body = Buffer.concat(Array(64).fill(MEBIBYTE));
  const identity = {
    authorization: alice.token("upload", hash),
    "x-sha-256": hash,
    "upload-length": 2 ** 28,
  };
  const statuses = [];
  for (let offset = 0; offset < 2 ** 28; offset += body.length) {
    const headers = { ...identity, "upload-offset": offset };
    const reply = await request(`${server.url}/upload`, { method: "PATCH", headers, body });
    await reply.body.dump();
    statuses.push(reply.statusCode);
  }
  expect(statuses).toEqual([...Array(3).fill(204), 200]);
  expect(memoryOf(server).peak - before).toBeLessThan(100e6);
});

test("300 stalled readers of 1 MB blobs add less than 180 MB of memory, and others are served meanwhile", async () => {
  const env = environmentOf({ databaseUrl: await newDatabase(), cacheSize: "16 MiB", rateLimit: "off" });
  const server = await serve({ env });
  const hashes = [];
  while (hashes.length < 300) hashes.push((await alice.publish(server, noise(1e6))).sha256);
  const before = memoryOf(server).now;

  // The kernel takes the first four replies or so, though nobody reads them.
  const sockets = hashes.map((hash) => rawRequest(server, `GET /${hash}`).socket.pause());
  for (let round = 0; round < 5; round++) {
    for (const [index, hash] of hashes.entries()) {
      sockets[index].write(`GET /${hash} HTTP/1.1\r\nHost: localhost\r\n\r\n`);
      await fetch(`${server.url}/${hash}`, { method: "HEAD" });
    }
  }
  for (const hash of hashes.toReversed())
    expect(sha256(Buffer.from(await (await fetch(`${server.url}/${hash}`)).arrayBuffer()))).toBe(hash);
  expect(memoryOf(server).now - before).toBeLessThan(180e6);
  expect(sockets.filter(({ destroyed }) => destroyed)).toEqual([]);
});
