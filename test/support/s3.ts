import { randomUUID } from "node:crypto";
import { CreateBucketCommand, ListMultipartUploadsCommand, ListObjectsV2Command } from "@aws-sdk/client-s3";
import { inject, onTestFinished } from "vitest";
import { settingsFromOptions } from "../../src/settings/parse.ts";
import { createS3Client } from "../../src/store/s3-requests.ts";

/** An empty bucket. Its options always hold an endpoint and keys, so the SDK looks nowhere else for them. */
export async function newBucket() {
  const options = { ...inject("s3"), s3Bucket: `test-${randomUUID()}` };
  const client = createS3Client(settingsFromOptions(options));
  onTestFinished(() => client.destroy());
  const Bucket = options.s3Bucket;
  await client.send(new CreateBucketCommand({ Bucket }));
  return {
    options,
    client,
    port: Number(new URL(options.s3Endpoint).port),
    keys: async () =>
      (await client.send(new ListObjectsV2Command({ Bucket }))).Contents?.map(({ Key }) => Key) ?? [],
    unfinished: async () => (await client.send(new ListMultipartUploadsCommand({ Bucket }))).Uploads ?? [],
  };
}
