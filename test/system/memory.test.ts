import { createHash } from "node:crypto";

import { Readable } from "node:stream";
import { request } from "undici";
import { expect, test } from "vitest";
import { noise } from "../support/fixtures.ts";
import { alice } from "../support/person.ts";
import { environmentOf, memoryOf, serve } from "../support/process.ts";
import { newBucket } from "../support/s3.ts";
import { newDatabase } from "../support/scratch.ts";

const MEBIBYTE = noise(2 ** 20);
const twoGibibytes = () => Readable.from(Array(2048).fill(MEBIBYTE));

async function hashOf(stream) {
  const hash = createHash("sha256");
  for await (const chunk of stream) hash.update(chunk);
  return hash.digest("hex");
}

test.each(["disk", "S3"])("2 GiB up and down on %s adds less than 100 MB of memory", async (store) => {
  const bucket = store === "S3" ? (await newBucket()).options : {};
  const server = await serve({ env: environmentOf({ ...bucket, databaseUrl: await newDatabase() }) });
  await fetch((await alice.keep(server, noise())).url);
  const before = memoryOf(server).now;

  const hash = await hashOf(twoGibibytes());
  const headers = { authorization: alice.token("upload", hash) };
  const { url } = await (
    await request(`${server.url}/upload`, { method: "PUT", headers, body: twoGibibytes() })
  ).body.json();
  expect(await hashOf((await request(url)).body)).toBe(hash);
  expect(memoryOf(server).peak - before).toBeLessThan(100e6);
});

test.each(["disk", "S3"])("2 GiB in parts on %s adds less than 100 MB of memory", async (store) => {
  const bucket = store === "S3" ? (await newBucket()).options : {};
  const server = await serve({ env: environmentOf({ ...bucket, databaseUrl: await newDatabase() }) });
  await alice.part(server, noise(), 0);
  const before = memoryOf(server).now;

  const hash = await hashOf(twoGibibytes());
  const body = Buffer.concat(Array(64).fill(MEBIBYTE));
  const identity = {
    authorization: alice.token("upload", hash),
    "x-sha-256": hash,
    "upload-length": 2 ** 31,
  };
  const statuses = [];
  for (let offset = 0; offset < 2 ** 31; offset += body.length) {
    const headers = { ...identity, "upload-offset": offset };
    const reply = await request(`${server.url}/upload`, { method: "PATCH", headers, body });
    await reply.body.dump();
    statuses.push(reply.statusCode);
  }
  expect(statuses).toEqual([...Array(31).fill(204), 200]);
  expect(memoryOf(server).peak - before).toBeLessThan(100e6);
});
