import { Refusal } from "../base/errors.ts";
import { detectType } from "../media/type.ts";
import type { Admission, Announcement, Uploader } from "../policy/admission.ts";
import type { Spool, SpooledFile } from "../store/spool.ts";
import type { Granted } from "./commit.ts";
import type { Writer } from "./writer.ts";

interface Parts {
  admission: Admission;
  spool: Spool;
  writer: Writer;
}

/** What the sender wants done with a file. */
export interface Wishes {
  /** The type that it was labelled with. */
  type?: string;
}

/**
 * The one way in. Every protocol and command is a front end to it:
 *
 *     await using upload = await ingest.begin(uploader, announcement);
 *     const file = await upload.receive(body);
 *     return await upload.keep(file, wishes);
 */
export class Ingest {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Admits an upload before any of its bytes are read. */
  async begin(uploader: Uploader, announced: Announcement): Promise<Upload> {
    if (announced.size !== undefined) this.#parts.admission.checkSize(announced.size);
    return new Upload(this.#parts, uploader, announced);
  }
}

/** An admitted upload. Disposing of it removes whatever it put in the spool. */
export class Upload implements AsyncDisposable {
  readonly #parts: Parts;
  readonly #uploader: Uploader;
  readonly #announced: Announcement;
  readonly #files: SpooledFile[] = [];

  constructor(parts: Parts, uploader: Uploader, announced: Announcement) {
    this.#parts = parts;
    this.#uploader = uploader;
    this.#announced = announced;
  }

  /** Spools the bytes, and checks them against the limits and against the hash that was announced. */
  async receive(body: AsyncIterable<Uint8Array>): Promise<SpooledFile> {
    const file = await this.#parts.spool.write(this.#limited(body));
    this.#files.push(file);
    const expected = this.#announced.sha256;
    if (expected && expected !== file.sha256) {
      throw new Refusal("wrong-hash", `The file's SHA-256 is ${file.sha256}, not ${expected}.`);
    }
    return file;
  }

  async keep(file: SpooledFile, wishes: Wishes): Promise<Granted> {
    const blob = { sha256: file.sha256, size: file.size, type: await detectType(file, wishes.type) };
    return this.#parts.writer.write(file, { blob, owner: this.#uploader.pubkey });
  }

  async *#limited(body: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
    let size = 0;
    for await (const chunk of body) {
      size += chunk.length;
      this.#parts.admission.checkSize(size, "at least");
      yield chunk;
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all(this.#files.map((file) => file[Symbol.asyncDispose]()));
  }
}
