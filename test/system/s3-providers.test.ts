import { PutBucketCorsCommand } from "@aws-sdk/client-s3";
import { expect, test } from "vitest";
import { noise } from "../support/fixtures.ts";
import { bucketLink } from "../support/link.ts";
import { alice } from "../support/person.ts";
import { environmentOf, serve } from "../support/process.ts";
import { startProxy } from "../support/proxy.ts";
import { newBucket } from "../support/s3.ts";
import { newDatabase, sha256 } from "../support/scratch.ts";
import { startSepal, verdict } from "../support/sepal.ts";

/** A new bucket, with another provider's habits put in front of it. */
async function bucketWith(habits) {
  const { options } = await newBucket();
  return { ...options, s3Endpoint: (await startProxy({ url: options.s3Endpoint }, habits)).url };
}

const locationOf = async (url) => {
  const reply = await fetch(url, { redirect: "manual" });
  await reply.arrayBuffer();
  return reply.headers.get("location");
};

test("reads small blobs over the connection that it has", async () => {
  const link = await bucketLink(await newBucket());
  const server = await startSepal(link.options, { tidy: 600_000 });
  const urls = [];
  for (let i = 1; i <= 10; i++) urls.push((await alice.keep(server, noise(i * 20_000))).url);
  const before = link.opened;
  for (const url of urls) expect(await verdict(fetch(url))).toBe("200");
  expect(link.opened - before).toBe(0);
});

test("stores a blob that others send too, in a bucket that takes one write a second to a key", async () => {
  const written = new Map();
  const options = await bucketWith({
    onRequest({ method, url }, response) {
      if (method !== "PUT" || url.includes("sepal-id")) return;
      // Another node has always just been there.
      if (!written.has(url)) written.set(url, Date.now());
      return Date.now() - written.get(url) < 1000 && Boolean(response.writeHead(429).end());
    },
  });
  expect(await verdict(alice.upload(await startSepal(options), noise()))).toBe("201");
});

test("a large upload that is stored succeeds, though the reply to its completion is lost", async () => {
  let completions = 0;
  const options = await bucketWith({
    onRequest({ method, url }, response) {
      if (method !== "POST" || !url.includes("uploadId")) return;
      if (++completions > 1)
        return Boolean(response.writeHead(404).end("<Error><Code>NoSuchUpload</Code></Error>"));
      response.write = () => true;
      response.end = () => response.destroy();
    },
  });
  const [server, bytes] = [await startSepal(options), noise(34_000_000)];
  expect([await verdict(alice.upload(server, bytes)), completions]).toEqual(["201", 2]);
  expect(sha256(await server.bytes(sha256(bytes)))).toBe(sha256(bytes));
  expect(await verdict(alice.upload(server, noise(34_000_000)))).toMatch(/^503/);
});

test("redirects to a bucket that repeats the origin in place of *, as MinIO does", async () => {
  const options = await bucketWith({
    onRequest: ({ headers: { origin } }, response) =>
      origin && response.setHeader("access-control-allow-origin", origin),
  });
  const server = await startSepal({ ...options, s3Redirect: true });
  const { url } = await alice.keep(server, noise(2_000_000), { "content-type": "application/pdf" });
  await expect.poll(() => locationOf(url)).toContain(options.s3Endpoint);
  const saved = await fetch(`${url}?download`);
  expect([saved.redirected, saved.headers.get("content-disposition")]).toEqual([true, "attachment"]);
});

test.each([
  [3600, expect.stringMatching(/X-Amz-Expires=35\d\d&/)],
  [900, null],
])(
  "with a role's credentials that end in %i s, gives no URL that would die under its reader",
  async (seconds, location) => {
    const { client, options } = await newBucket();
    const { s3AccessKeyId, s3SecretAccessKey, ...rest } = options;
    const CORSConfiguration = { CORSRules: [{ AllowedOrigins: ["*"], AllowedMethods: ["GET"] }] };
    await client.send(new PutBucketCorsCommand({ Bucket: options.s3Bucket, CORSConfiguration }));
    const server = await serve({
      env: {
        ...environmentOf({ ...rest, s3Redirect: true, databaseUrl: await newDatabase({ hasTables: true }) }),
        AWS_ACCESS_KEY_ID: s3AccessKeyId,
        AWS_SECRET_ACCESS_KEY: s3SecretAccessKey,
        AWS_CREDENTIAL_EXPIRATION: new Date(Date.now() + seconds * 1000).toISOString(),
        AWS_EC2_METADATA_DISABLED: "true",
      },
    });
    const { url } = await alice.keep(server, noise(2_000_000), { "content-type": "application/pdf" });
    await expect.poll(() => locationOf(url)).toEqual(location);
    expect(server.output.stdout).not.toContain('"warn"');
  },
);
