import { randomUUID } from "node:crypto";
import { CreateBucketCommand, ListMultipartUploadsCommand, paginateListObjectsV2 } from "@aws-sdk/client-s3";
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
    async keys() {
      const keys = [];
      for await (const { Contents = [] } of paginateListObjectsV2({ client }, { Bucket }))
        keys.push(...Contents.map(({ Key }) => Key));
      return keys;
    },
    unfinished: async () => (await client.send(new ListMultipartUploadsCommand({ Bucket }))).Uploads ?? [],
  };
}
