import type { Readable } from "node:stream";
import {
  DeleteObjectCommand,
  GetObjectCommand,
  ListMultipartUploadsCommand,
  ListObjectsV2Command,
  PutObjectCommand,
  type S3Client,
} from "@aws-sdk/client-s3";
import { errorMessage, rootCause, SetupError } from "../base/errors.ts";
import { IdleTimeout } from "../base/idle-timeout.ts";
import { parseSha256, type Sha256 } from "../base/ids.ts";
import type { Settings } from "../settings/schema.ts";
import { DirectUrls } from "./s3-direct.ts";
import { abortUpload, type Destination, headObject, putObject } from "./s3-put.ts";
import { attempt, createS3Client, retry, s3Answer, settingToCheck, unavailable } from "./s3-requests.ts";
import type { DirectRead } from "./store.ts";
import {
  type BlobStore,
  type ByteRange,
  type Chunks,
  ID_NAME,
  type LocalFile,
  MissingBytes,
} from "./store.ts";

/** Keeps each blob in a bucket, under `<prefix><sha256>`. */
export class S3Store implements BlobStore {
  readonly location: string;
  readonly #client: S3Client;
  readonly #bucket: string;
  readonly #prefix: string;
  readonly #silence: number;
  readonly #direct: DirectUrls;

  constructor(bucket: string, settings: Settings, silence: number) {
    this.#client = createS3Client(settings);
    this.#bucket = bucket;
    this.#prefix = settings.s3Prefix ?? "";
    this.#silence = silence;
    this.#direct = new DirectUrls(this.#client, silence);
    this.location = `s3://${bucket}/${this.#prefix}`;
  }

  #object(name: string): Destination["object"] {
    return { Bucket: this.#bucket, Key: this.#prefix + name };
  }

  #destination(name: string): Destination {
    return { client: this.#client, silence: this.#silence, object: this.#object(name) };
  }

  put(file: LocalFile, type: string): Promise<void> {
    return putObject(this.#destination(file.sha256), file, type);
  }

  async open(sha256: Sha256, range?: ByteRange): Promise<Chunks> {
    const chunks = await this.#get(sha256, range);
    if (!chunks) throw new MissingBytes(sha256);
    return chunks;
  }

  async #get(name: string, range?: ByteRange): Promise<Chunks | undefined> {
    const command = new GetObjectCommand({
      ...this.#object(name),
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

  async sizeOf(sha256: Sha256): Promise<number | undefined> {
    return (await headObject(this.#destination(sha256)))?.ContentLength;
  }

  async remove(sha256: Sha256): Promise<void> {
    const command = new DeleteObjectCommand(this.#object(sha256));
    await attempt(this.#silence, ({ signal }) => this.#client.send(command, { abortSignal: signal })).catch(
      (error: unknown) => {
        if (s3Answer(error)?.name !== "NoSuchKey") throw error;
      },
    );
  }

  /** Takes up to 1,000 unfinished uploads in a round. */
  async tidy(isBeingPut: (sha256: Sha256) => Promise<boolean>): Promise<void> {
    const command = new ListMultipartUploadsCommand({ Bucket: this.#bucket, Prefix: this.#prefix });
    const { Uploads = [] } = await retry(this.#silence, ({ signal }) =>
      this.#client.send(command, { abortSignal: signal }),
    );
    for (const { Key = "", UploadId } of Uploads) {
      const sha256 = parseSha256(Key.slice(this.#prefix.length));
      if (sha256 && !(await isBeingPut(sha256))) await abortUpload(this.#destination(sha256), UploadId);
    }
  }

  async *list(): AsyncIterable<string> {
    let ContinuationToken: string | undefined;
    do {
      const command = new ListObjectsV2Command({
        Bucket: this.#bucket,
        Prefix: this.#prefix,
        ContinuationToken,
      });
      const page = await retry(this.#silence, ({ signal }) =>
        this.#client.send(command, { abortSignal: signal }),
      );
      yield* (page.Contents ?? [])
        .map(({ Key = "" }) => Key.slice(this.#prefix.length))
        .filter((name) => name !== ID_NAME);
      ContinuationToken = page.NextContinuationToken;
    } while (ContinuationToken);
  }

  directUrl(blob: DirectRead): Promise<string | undefined> {
    return this.#direct.urlOf(this.#object(blob.sha256), blob);
  }

  checkDirectUrls(): Promise<void> {
    return this.#direct.check(this.#object(ID_NAME));
  }

  async readId(): Promise<string | undefined> {
    const chunks = await this.#get(ID_NAME).catch((error: unknown) => this.#explain(error));
    if (!chunks) return undefined;
    let id = "";
    for await (const chunk of chunks) id += Buffer.from(chunk).toString();
    return id.trim();
  }

  async writeId(id: string): Promise<void> {
    const command = new PutObjectCommand({
      ...this.#object(ID_NAME),
      Body: `${id}\n`,
      ContentType: "text/plain",
    });
    await retry(this.#silence, ({ signal }) => this.#client.send(command, { abortSignal: signal })).catch(
      (error: unknown) => this.#explain(error),
    );
  }

  /** The id is the first thing that Sepal asks a bucket for, so that is where wrong settings show. */
  #explain(error: unknown): never {
    const reason = s3Answer(error)?.name ?? errorMessage(rootCause(error));
    throw new SetupError(`Cannot use ${this.location} (${reason}). Check ${settingToCheck(error)}.`);
  }

  close(): void {
    this.#client.destroy();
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
