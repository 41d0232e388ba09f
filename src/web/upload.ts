import { sha256 } from "@noble/hashes/sha2.js";
import { bytesToHex } from "nostr-tools/utils";
import { Interrupted } from "../base/sending/part-sender.ts";
import { invoiceIn, PaymentDue } from "../base/sending/payment.ts";
import { sendFile } from "../base/sending/send.ts";
import { type Attempt, type Reply, type Transport, Unreachable } from "../base/sending/transport.ts";
import { MiB, unixTime } from "../base/units.ts";
import { type Api, base64, reasonOf, request } from "./api.ts";
import { readResult, type UploadResult } from "./upload-result.ts";

/** Short enough for the page to stay responsive while one is hashed. It may have no workers. */
const HASH_SLICE = 2 * MiB;
/** In seconds. One token serves for many parts, since an extension may ask its owner about each. */
const TOKEN = { lifetime: 6 * 3600, renewBefore: 600 };

export interface UploadOptions {
  file: File;
  optimise: boolean;
  alt: string;
  signal: AbortSignal;
  onProgress(progress: Progress): void;
}

/** The fraction is of the file: how much has been hashed while `reading`, and else how much has been sent. */
export interface Progress {
  stage: "reading" | "sending" | "paused";
  fraction: number;
}

/** Publishes a file. Sending the same file again goes on from where an earlier upload stopped. */
export async function upload(api: Api, options: UploadOptions): Promise<UploadResult> {
  const { file, optimise, signal, onProgress } = options;
  const transport = new FileTransport(api, options);
  const startedAt = Date.now();
  let fraction = 0;
  try {
    const reply = await sendFile(transport, {
      signal,
      onProgress(bytes) {
        fraction = file.size > 0 ? bytes / file.size : 1;
        onProgress({ stage: "sending", fraction });
      },
      onPause: () => onProgress({ stage: "paused", fraction }),
    });
    const invoice = invoiceIn(reply);
    if (invoice) throw new PaymentDue(reasonOf(reply), invoice);
    return await readResult(reply, { file, optimise, startedAt });
  } catch (error) {
    if (signal.aborted) await transport.cancel();
    if (!(error instanceof Interrupted)) throw error;
    const percentage = Math.floor((error.held / file.size) * 100);
    throw new Error(
      `${reasonOf(error.failure)} Choose the same file within a day to go on from ${percentage}%.`,
    );
  }
}

/** A whole file goes as a NIP-96 form, and parts ask for the same treatment. */
class FileTransport implements Transport {
  readonly size: number;
  readonly #api: Api;
  readonly #options: UploadOptions;
  readonly #path: "media" | "upload";
  #hash: string | undefined;
  #token: { authorization: string; renewAt: number } | undefined;

  constructor(api: Api, options: UploadOptions) {
    this.size = options.file.size;
    this.#api = api;
    this.#options = options;
    this.#path = options.optimise ? "media" : "upload";
  }

  async sendWhole(attempt: Attempt): Promise<Reply> {
    const { file, optimise, alt } = this.#options;
    const body = new FormData();
    for (const [name, value] of Object.entries({ alt, no_transform: String(!optimise), file }))
      body.append(name, value);
    const headers = { authorization: await this.#api.httpToken("POST", "nip96") };
    // The form is a little longer than its file.
    const onSent = (bytes: number): void => attempt.onSent(Math.min(bytes, this.size));
    return this.#send("POST", "nip96", { ...attempt, onSent, headers, body });
  }

  askMethods(signal: AbortSignal): Promise<Reply> {
    return request("OPTIONS", this.#path, { signal });
  }

  /** Hashing and signing may take long, and must not count as the server's silence. */
  async prepare(): Promise<void> {
    this.#hash ??= await this.#hashFile();
    if (this.#token && unixTime() < this.#token.renewAt) return;
    const expiration = unixTime() + TOKEN.lifetime;
    const authorization = await this.#api.uploadToken(this.#hash, expiration);
    this.#token = { authorization, renewAt: expiration - TOKEN.renewBefore };
  }

  askOffset(signal: AbortSignal): Promise<Reply> {
    return request("HEAD", this.#path, {
      signal,
      headers: { ...this.#identity, "x-content-length": String(this.size) },
    });
  }

  sendPart(start: number, end: number, attempt: Attempt): Promise<Reply> {
    const { file, alt } = this.#options;
    const headers = {
      ...this.#identity,
      "upload-length": String(this.size),
      "upload-offset": String(start),
      "upload-type": file.type,
      "upload-metadata": `filename ${base64(file.name)},alt ${base64(alt)},nip96`,
    };
    const body = file.slice(start, end, "application/octet-stream");
    return this.#send("PATCH", this.#path, { ...attempt, headers, body });
  }

  /** Gives back the room that the parts hold. If this fails, they go after a day. */
  async cancel(): Promise<void> {
    if (!this.#token) return;
    const signal = AbortSignal.timeout(5000);
    await request("DELETE", this.#path, { headers: this.#identity, signal }).catch(() => {});
  }

  get #identity(): Record<string, string> {
    return { authorization: this.#token?.authorization ?? "", "x-sha-256": this.#hash ?? "" };
  }

  /** To a page, a file that can no longer be read looks like a failure of the network. */
  #send(...args: Parameters<typeof request>): Promise<Reply> {
    return request(...args).catch(async (error: unknown) => {
      if (error instanceof Unreachable) await this.#read(0, 1);
      throw error;
    });
  }

  async #hashFile(): Promise<string> {
    const { signal, onProgress } = this.#options;
    const hash = sha256.create();
    for (let start = 0; start < this.size; start += HASH_SLICE) {
      signal.throwIfAborted();
      onProgress({ stage: "reading", fraction: start / this.size });
      hash.update(await this.#read(start, start + HASH_SLICE));
    }
    return bytesToHex(hash.digest());
  }

  async #read(start: number, end: number): Promise<Uint8Array> {
    try {
      return new Uint8Array(await this.#options.file.slice(start, end).arrayBuffer());
    } catch {
      throw new Error("The file can no longer be read. It may have been changed or moved.");
    }
  }
}
