import { Refusal } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import type { Catalogue } from "../db/catalogue.ts";
import { type Findings, NO_FACTS } from "../media/facts.ts";
import type { Purpose } from "../media/image/optimise.ts";
import { type Media, requireMedia } from "../media/media.ts";
import { detectType } from "../media/type.ts";
import type { Admission, Announcement, Uploader } from "../policy/admission.ts";
import type { Spool, SpooledFile } from "../store/spool.ts";
import type { Granted } from "./commit.ts";
import { findLive, findResults } from "./lookup.ts";
import type { Details, Owner } from "./ownerships.ts";
import type { Writer } from "./writer.ts";

interface Parts {
  admission: Admission;
  catalogue: Catalogue;
  log: Log;
  media: Media;
  spool: Spool;
  writer: Writer;
}

/** What the sender wants done with a file. */
export interface Wishes {
  /** The type that it was labelled with. */
  type?: string;
  /** `always` refuses what is not media, and `if-media` keeps that as it is. Left out, no byte is changed. */
  optimise?: "always" | "if-media";
  purpose?: Purpose;
  details?: Details;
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
    const { catalogue, media, writer } = this.#parts;
    const type = await detectType(file, wishes.type);
    if (wishes.optimise === "always") requireMedia(type);
    const owner: Owner = { uploader: this.#uploader, details: wishes.details ?? {} };

    const recipe = wishes.optimise && media.recipe(type, wishes.purpose);
    if (!recipe) return this.#store(file, type, await this.#probe(file, type), owner);

    owner.optimised = { original: file.sha256, recipe };
    const [earlier] = await findResults(catalogue.db, file.sha256, recipe);
    const reused = earlier && (await writer.ownLive(earlier, owner));
    if (reused) return reused;
    const result = await media.optimise(file, type, wishes.purpose);
    this.#files.push(result.file);
    return this.#store(result.file, result.type, result, owner);
  }

  async #probe(file: SpooledFile, type: string): Promise<Findings> {
    const { catalogue, media } = this.#parts;
    const isNeeded = media.canProbe(type) && !(await findLive(catalogue.db, file.sha256))?.previews.thumb;
    return isNeeded ? media.probe(file) : { facts: {} };
  }

  async #store(file: SpooledFile, type: string, findings: Findings, owner: Owner): Promise<Granted> {
    const { log, writer } = this.#parts;
    const { sha256, size } = file;
    const granted = await writer.own(file, { ...NO_FACTS, ...findings.facts, sha256, size, type }, owner);
    try {
      const { previews } = granted;
      previews.thumb ??=
        (findings.thumb && (await writer.addVariant(findings.thumb, { source: sha256, recipe: "thumb" }))) ??
        null;
    } catch (err) {
      // The upload is safe by now, and is still of use without them.
      log.warn({ err, sha256 }, "A blob's previews could not be stored");
    }
    return granted;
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
