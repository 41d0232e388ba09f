import { Refusal } from "../../base/errors.ts";
import type { Sha256 } from "../../base/ids.ts";
import { essence } from "../../base/media-type.ts";
import { MiB } from "../../base/units.ts";
import type { Catalogue } from "../../db/catalogue.ts";
import type { ProbeResult } from "../../media/facts.ts";
import {
  type Media,
  type OptimiseOptions,
  type Plan,
  requireGenuine,
  requireMedia,
} from "../../media/media.ts";
import { RECIPES } from "../../media/recipes.ts";
import { detectType, specificType, typeWithoutLabel } from "../../media/type.ts";
import type { Admission, Admitted, Announcement, Uploader } from "../../policy/admission.ts";
import type { DiskSpace, Reservation } from "../../policy/disk-space.ts";
import type { Spool, SpooledFile } from "../../store/spool.ts";
import type { Previews } from "../blob.ts";
import { queueTranscode, type TranscodeJob } from "../derive/transcode-jobs.ts";
import { findLive, findResults, type OptimisedBlob } from "../read/lookup.ts";
import type { Reader } from "../read/reader.ts";
import type { UploadResult } from "./commit.ts";
import type { Details, Owner } from "./ownerships.ts";
import type { Writer } from "./writer.ts";

interface Parts {
  admission: Admission;
  catalogue: Catalogue;
  disk: DiskSpace;
  media: Media;
  reader: Reader;
  spool: Spool;
  writer: Writer;
}

/** Other processes write to the disk too, so a long upload looks again after this many bytes. */
const DISK_CHECK_INTERVAL = 8 * MiB;

/** What the sender wants done with a file. */
export interface UploadOptions extends OptimiseOptions {
  /** The type that it was labelled with. */
  type?: string;
  /** `always` refuses what is not media, and `if-media` keeps that as it is. Left out, no byte is changed. */
  optimise?: "always" | "if-media";
  details?: Details;
  /** The hash of the file from which another server made this one. */
  original?: Sha256;
  /** Whether the sender can be told that a better copy will follow. */
  mayDelay?: boolean;
}

export interface Kept extends UploadResult {
  /** The job that is making a better copy. */
  transcode?: TranscodeJob;
}

/**
 * The one way in. Every protocol and command is a front end to it:
 *
 *     await using upload = await ingest.begin(uploader, announcement);
 *     const file = await upload.receive(body);
 *     return await upload.keep(file, options);
 */
export class Ingest {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Admits an upload before any of its bytes are read. */
  begin(uploader: Uploader, announced: Announcement): Promise<Upload> {
    return this.#admit(uploader, announced, 1);
  }

  /** Gives the verdict that `begin` would, and costs the sender nothing. */
  async preflight(uploader: Uploader, announced: Announcement): Promise<void> {
    await (await this.#admit(uploader, announced, 0))[Symbol.asyncDispose]();
  }

  async #admit(uploader: Uploader, announced: Announcement, cost: 0 | 1): Promise<Upload> {
    const admitted = await this.#parts.admission.admit(uploader, announced, cost);
    const room = this.#parts.disk.reserve(uploader.address);
    const upload = new Upload(this.#parts, { ...admitted, uploader, announced, room });
    await room.expect(announced.size ?? 0).catch(async (error: unknown) => {
      await upload[Symbol.asyncDispose]();
      throw error;
    });
    return upload;
  }
}

interface Permit extends Admitted {
  uploader: Uploader;
  announced: Announcement;
  room: Reservation;
}

/** An admitted upload. Disposing of it removes whatever it put in the spool. */
export class Upload implements AsyncDisposable {
  readonly #parts: Parts;
  readonly #permit: Permit;
  readonly #files: SpooledFile[] = [];

  constructor(parts: Parts, permit: Permit) {
    this.#parts = parts;
    this.#permit = permit;
  }

  /** Judges what has been learnt of the file since the upload began. */
  async announce(facts: Pick<Announcement, "size" | "type">): Promise<void> {
    const { uploader, announced, hold, room } = this.#permit;
    this.#parts.admission.checkSize(uploader, facts.size ?? 0);
    this.#parts.admission.checkType(uploader, specificType(facts.type));
    hold?.grow(facts.size ?? 0);
    await room.expect(facts.size ?? 0);
    announced.size = facts.size;
  }

  /** Takes a share in a blob that is live here, with no bytes sent. Gives nothing when it is not. */
  async adopt(
    sha256: Sha256,
    options: Pick<UploadOptions, "type" | "details" | "original"> = {},
  ): Promise<UploadResult | undefined> {
    const { admission, catalogue, reader, writer } = this.#parts;
    const blob = (await findLive(catalogue.db, sha256))?.blob;
    if (!blob) return undefined;
    admission.checkSize(this.#permit.uploader, blob.size);
    admission.checkType(this.#permit.uploader, blob.type);
    const owner = this.#owner(options);
    if (essence(specificType(options.type) ?? "") === essence(blob.type)) return writer.ownLive(blob, owner);
    // Its type may be another owner's label, which must not decide how long this one is kept.
    const head = await reader.head(blob).catch(() => undefined);
    return head && writer.ownLive({ ...blob, type: await typeWithoutLabel(head, blob.type) }, owner);
  }

  /** Spools the bytes, and checks them against the limits and against the hash that was announced. */
  async receive(body: AsyncIterable<Uint8Array>): Promise<SpooledFile> {
    const file = await this.#parts.spool.write(this.#limited(body));
    this.#files.push(file);
    const expected = this.#permit.announced.sha256;
    if (expected && expected !== file.sha256) {
      throw new Refusal("wrong-hash", `The file's SHA-256 is ${file.sha256}, not ${expected}.`);
    }
    return file;
  }

  async keep(file: SpooledFile, options: UploadOptions): Promise<Kept> {
    const { admission, catalogue, media, writer } = this.#parts;
    // The sender can hold nothing up from here on, and the commit's charge must not meet the same bytes in flight.
    this.#permit.hold?.settle();
    const type = await detectType(file, options.type);
    if (options.optimise === "always") requireMedia(type);
    await this.#permit.checkFile(file, type);

    const plan = options.optimise && (await media.plan(file, type, options));
    if (!plan) {
      if (options.optimise) await requireGenuine(file, type);
      return writer.own(file, type, await this.#probe(file, type), this.#owner(options));
    }
    const ownerBy = (recipe: string): Owner => ({
      ...this.#owner(options),
      optimised: { original: file.sha256, recipe },
    });
    const results = await findResults(catalogue.db, file.sha256);
    const reuse = async (recipe: string): Promise<UploadResult | undefined> => {
      const earlier = results.find((result) => result.recipe === recipe);
      if (!earlier) return undefined;
      admission.checkResultType(this.#permit.uploader, type, earlier.blob.type);
      return this.#reuse(earlier, ownerBy(recipe));
    };
    const isDelayed = options.mayDelay && (await media.needsTranscode(file, plan));
    const transcoded = isDelayed && (await reuse(RECIPES.transcode).catch(unlessOverQuota));
    if (transcoded) return transcoded;

    const uploaded = (await reuse(plan.recipe)) ?? (await this.#optimise(file, plan, ownerBy(plan.recipe)));
    if (!isDelayed) return uploaded;
    const job = { pubkey: this.#permit.uploader.pubkey, original: file.sha256, source: uploaded.blob.sha256 };
    return { ...uploaded, transcode: await queueTranscode(catalogue.db, job) };
  }

  /** Takes a share in an earlier result, and makes the previews that were missed then. Gives nothing if it has gone. */
  async #reuse({ blob, previews }: OptimisedBlob, owner: Owner): Promise<UploadResult | undefined> {
    const { media, reader, spool, writer } = this.#parts;
    if (!this.#lacksPreviews(blob.type, previews)) return writer.ownLive(blob, owner);
    await this.#permit.room.expect(blob.size);
    await using copy = await reader.spool(blob, spool).catch(() => undefined);
    return copy && (await writer.own(copy, blob.type, await media.probe(copy, blob.type), owner));
  }

  async #optimise(file: SpooledFile, plan: Plan, owner: Owner): Promise<UploadResult> {
    // The copy lies beside the original until the upload ends.
    await this.#permit.room.expect(file.size);
    const result = await this.#parts.media.optimise(file, plan);
    this.#files.push(result.file);
    this.#parts.admission.checkResultType(this.#permit.uploader, plan.type, result.type);
    return this.#parts.writer.own(result.file, result.type, result, owner);
  }

  #owner({ details = {}, original }: UploadOptions): Owner {
    return {
      uploader: this.#permit.uploader,
      details,
      optimised: original && { original, recipe: RECIPES.elsewhere },
    };
  }

  async #probe(file: SpooledFile, type: string): Promise<ProbeResult> {
    const { catalogue, media } = this.#parts;
    if (!media.canProbe(type)) return { facts: {} };
    const known = (await findLive(catalogue.db, file.sha256))?.previews;
    return known?.thumb && !this.#lacksPreviews(type, known) ? { facts: {} } : media.probe(file, type);
  }

  #lacksPreviews(type: string, previews: Previews): boolean {
    return this.#parts.media.previewsOf(type).some((name) => !previews[name]);
  }

  async *#limited(body: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
    const { uploader, announced, hold, room } = this.#permit;
    let size = 0;
    let checkedAt = 0;
    for await (const chunk of body) {
      size += chunk.length;
      this.#parts.admission.checkSize(uploader, size, "at least");
      hold?.grow(size);
      room.wrote(chunk.length);
      if (size - checkedAt >= DISK_CHECK_INTERVAL) {
        await room.expect(Math.max(0, (announced.size ?? 0) - size));
        checkedAt = size;
      }
      yield chunk;
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#permit.hold?.[Symbol.dispose]();
    this.#permit.room[Symbol.dispose]();
    await Promise.all(this.#files.map((file) => file[Symbol.asyncDispose]()));
  }
}

/** A transcode may be larger than the cleaned copy, which may still fit. */
function unlessOverQuota(error: unknown): undefined {
  if (error instanceof Refusal && error.code === "over-quota") return undefined;
  throw error;
}
