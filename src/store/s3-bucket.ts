import type { Readable } from "node:stream";
import {
  DeleteObjectCommand,
  GetObjectCommand,
  ListObjectsV2Command,
  type S3Client,
} from "@aws-sdk/client-s3";
import { forEach } from "../base/each.ts";
import { IdleTimeout } from "../base/idle-timeout.ts";
import type { Destination } from "./s3-put.ts";
import { attempt, retry, s3Answer, unavailable } from "./s3-requests.ts";
import type { ByteRange, Chunks } from "./store.ts";

const REMOVALS_AT_ONCE = 16;

/** The objects under one prefix of a bucket, by their names below it. */
export class S3Bucket {
  readonly #client: S3Client;
  readonly #silence: number;
  readonly #bucket: string;
  readonly #prefix: string;

  constructor(client: S3Client, silence: number, bucket: string, prefix: string) {
    this.#client = client;
    this.#silence = silence;
    this.#bucket = bucket;
    this.#prefix = prefix;
  }

  object(name: string): Destination["object"] {
    return { Bucket: this.#bucket, Key: this.#prefix + name };
  }

  destination(name: string): Destination {
    return { client: this.#client, silence: this.#silence, object: this.object(name) };
  }

  /** Gives nothing when there is no such object. */
  async get(name: string, range?: ByteRange): Promise<Chunks | undefined> {
    const command = new GetObjectCommand({
      ...this.object(name),
      Range: range && `bytes=${range.start}-${range.end}`,
    });
    try {
      const { Body, ContentLength } = await retry(this.#silence, ({ signal }) =>
        this.#client.send(command, { abortSignal: signal }),
      );
      return readBody(Body as Readable, ContentLength, new IdleTimeout(this.#silence));
    } catch (error) {
      if (["NoSuchKey", "InvalidRange"].includes(s3Answer(error)?.name ?? "")) return undefined;
      throw error;
    }
  }

  /** It tries once, and succeeds when the object is already gone. */
  async remove(name: string): Promise<void> {
    const command = new DeleteObjectCommand(this.object(name));
    await attempt(this.#silence, ({ signal }) => this.#client.send(command, { abortSignal: signal })).catch(
      (error: unknown) => {
        if (s3Answer(error)?.name !== "NoSuchKey") throw error;
      },
    );
  }

  removeAll(folder: string): Promise<void> {
    return forEach(this.list(folder), REMOVALS_AT_ONCE, (name) => this.remove(folder + name));
  }

  /** The names in a folder, without the folder's. With a `Delimiter`, those of its own folders stand for what they hold. */
  async *list(folder = "", Delimiter?: "/"): AsyncIterable<string> {
    const query = { Bucket: this.#bucket, Prefix: this.#prefix + folder, Delimiter };
    let ContinuationToken: string | undefined;
    do {
      const command = new ListObjectsV2Command({ ...query, ContinuationToken });
      const page = await retry(this.#silence, ({ signal }) =>
        this.#client.send(command, { abortSignal: signal }),
      );
      for (const { Key = "" } of page.Contents ?? []) yield Key.slice(query.Prefix.length);
      for (const { Prefix = "" } of page.CommonPrefixes ?? []) yield Prefix.slice(query.Prefix.length, -1);
      ContinuationToken = page.NextContinuationToken;
    } while (ContinuationToken);
  }
}

async function* readBody(body: Readable, length: number | undefined, timer: IdleTimeout): Chunks {
  try {
    const chunks = body[Symbol.asyncIterator]();
    for (let count = 0; ; ) {
      const next = await timer.during(chunks.next());
      if (next.done) return;
      count += next.value.length;
      // A reader may leave with the last byte, and only a body that was read to its end leaves its connection fit for use.
      if (count === length) await timer.during(chunks.next());
      yield next.value;
    }
  } catch (error) {
    throw unavailable(error);
  } finally {
    body.destroy();
  }
}
