import { Refusal } from "../../base/errors.ts";
import type { Sha256 } from "../../base/ids.ts";
import { NOBODY } from "../../base/ids.ts";
import { essence } from "../../base/media-type.ts";
import { MiB } from "../../base/units.ts";
import { type OptimiseOptions, requireMedia } from "../../media/media.ts";
import { RECIPES } from "../../media/recipes.ts";
import { detectType, specificType, typeWithoutLabel } from "../../media/type.ts";
import type { Admitted, Announcement, Uploader } from "../../policy/admission.ts";
import type { DiskSpace, Reservation } from "../../policy/disk-space.ts";
import type { SpooledFile } from "../../store/spool.ts";
import type { Blob } from "../blob.ts";
import { findOwnType } from "../labels.ts";
import { findLive } from "../read/lookup.ts";
import { checkLocation, type LocationDependencies } from "./location.ts";
import { keepOptimised, type OptimiseDependencies } from "./optimised.ts";
import type { Details, OptimiseMode, Owner } from "./ownerships.ts";
import type { UploadResult } from "./result.ts";

export interface UploadDependencies extends OptimiseDependencies, LocationDependencies {
  disk: DiskSpace;
}

/** Other processes write to the disk too, so a long upload looks again after this many bytes. */
const DISK_CHECK_INTERVAL = 8 * MiB;

/** What the sender wants done with a file. */
export interface UploadOptions extends OptimiseOptions {
  /** The type that it was labelled with. */
  type?: string;
  /** Left out, no byte is changed. */
  optimise?: Exclude<OptimiseMode, "never">;
  /** Whether a position in it may be published, because its sender says so or it is public elsewhere. */
  keepLocation?: boolean;
  details?: Details;
  /** The hash of the file from which another server made this one. */
  original?: Sha256;
  /** The id of the upload in parts that this one finishes. */
  unfinished?: string;
}

interface Permit extends Admitted {
  announced: Announcement;
  room: Reservation;
}

/** An admitted upload. Disposing of it removes whatever it put in the spool. */
export class Upload implements AsyncDisposable {
  readonly #deps: UploadDependencies;
  readonly #permit: Permit;
  readonly #files: SpooledFile[] = [];

  constructor(deps: UploadDependencies, permit: Permit) {
    this.#deps = deps;
    this.#permit = permit;
  }

  get uploader(): Uploader {
    return this.#permit.uploader;
  }

  /** Judges what has been learnt of the file since the upload began. */
  async announce(facts: Pick<Announcement, "size" | "type">): Promise<void> {
    const { uploader, announced, slot, room } = this.#permit;
    this.#deps.admission.rulesFor(uploader)?.checkAnnounced(facts);
    slot?.grow(facts.size ?? 0);
    await room.expect(facts.size ?? 0);
    Object.assign(announced, facts);
    this.#deps.media.expect(facts.type);
  }

  /** Takes a share in a blob that is live here, with no bytes sent. Gives nothing when it is not. */
  async adopt(
    sha256: Sha256,
    options: Pick<UploadOptions, "type" | "details" | "original"> = {},
  ): Promise<UploadResult | undefined> {
    const { admission, catalogue, writer } = this.#deps;
    const blob = (await findLive(catalogue.db, sha256))?.blob;
    if (!blob) return undefined;
    admission.rulesFor(this.#permit.uploader)?.checkUnread(blob);
    const type = await this.#typeOfOwnership(blob, options.type);
    return type === undefined ? undefined : writer.ownLive({ ...blob, type }, this.#owner(options));
  }

  /**
   * A blob's type may be another owner's label, which must not decide how long this one is kept. An owner's own type
   * stands even against the URL's extension, since that came from the blob's type. Gives nothing if the bytes have gone.
   */
  async #typeOfOwnership(blob: Blob, label: string | undefined): Promise<string | undefined> {
    const { catalogue, stored } = this.#deps;
    const { pubkey } = this.#permit.uploader;
    const own = pubkey === NOBODY ? undefined : await findOwnType(catalogue.db, blob.sha256, pubkey);
    if (own) return own;
    if (essence(specificType(label) ?? "") === essence(blob.type)) return blob.type;
    const head = await stored.head(blob).catch(() => undefined);
    return head && typeWithoutLabel(head, blob.type);
  }

  /** Spools the bytes, and checks them against the limits and against the hash that was announced, or else any `hashes`. */
  async receive(body: AsyncIterable<Uint8Array>, hashes?: Sha256[]): Promise<SpooledFile> {
    const file = await this.receivePart(body);
    const { sha256 } = this.#permit.announced;
    const expected = sha256 ? [sha256] : hashes;
    if (expected && !expected.includes(file.sha256)) {
      // At once, since a mirror may go on to other URLs.
      await file[Symbol.asyncDispose]();
      throw new Refusal("wrong-hash", `The file's SHA-256 is ${file.sha256}, not ${expected[0]}.`);
    }
    return file;
  }

  /** Spools some or all of the file, within the limits. */
  async receivePart(body: AsyncIterable<Uint8Array>): Promise<SpooledFile> {
    const file = await this.#deps.spool.write(this.#limited(body));
    this.#files.push(file);
    return file;
  }

  /** Publishes a received file, or an optimised copy of it. Once this resolves, the result survives any crash. */
  async keep(file: SpooledFile, options: UploadOptions): Promise<UploadResult> {
    const { slot, room } = this.#permit;
    // The sender can hold nothing up from here on, and the commit's charge must not meet the same bytes in flight.
    slot?.settle();
    const type = await this.#judge(file, options);
    const plan =
      options.optimise && (await this.#deps.media.plan(file, type, options, this.#permit.uploader));
    const owner = this.#owner(options);
    if (plan) return keepOptimised(this.#deps, { file, plan, owner, room, spooled: this.#files });
    if (!owner.uploader.isOperator)
      await checkLocation(this.#deps, file, { type, keepLocation: options.keepLocation });
    return this.#keepAsSent(file, type, owner);
  }

  /** Gives the file's true type, unless the server does not take the file. */
  async #judge(file: SpooledFile, options: UploadOptions): Promise<string> {
    const type = await detectType(file, options.type);
    if (options.optimise === "always") requireMedia(type);
    await this.#permit.checkFile(file, type);
    return type;
  }

  async #keepAsSent(file: SpooledFile, type: string, owner: Owner): Promise<UploadResult> {
    const { media, writer } = this.#deps;
    const probed = (await this.#needsProbe(file, type))
      ? await media.probe(file, type, owner.uploader)
      : { facts: {} };
    return writer.own(file, type, probed, owner);
  }

  /** A blob that is here with all its previews has nothing more to show. */
  async #needsProbe({ sha256 }: SpooledFile, type: string): Promise<boolean> {
    const { catalogue, media } = this.#deps;
    if (!media.canProbe(type)) return false;
    const previews = (await findLive(catalogue.db, sha256))?.previews;
    return !previews?.thumb || media.lacksPreviews(type, previews);
  }

  #owner({ details = {}, original, unfinished, optimise }: UploadOptions): Owner {
    return {
      uploader: this.#permit.uploader,
      details,
      optimised: original && { original, recipe: RECIPES.elsewhere },
      inParts: unfinished ? { id: unfinished, optimise: optimise ?? "never" } : undefined,
    };
  }

  async *#limited(body: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
    const { uploader, announced, slot, room } = this.#permit;
    const rules = this.#deps.admission.rulesFor(uploader);
    let size = 0;
    let checkedAt = 0;
    for await (const chunk of body) {
      size += chunk.length;
      rules?.checkAnnounced({ size, type: announced.type, isPartial: true });
      slot?.grow(size);
      room.wrote(chunk.length);
      if (size - checkedAt >= DISK_CHECK_INTERVAL) {
        await room.expect(Math.max(0, (announced.partSize ?? announced.size ?? 0) - size));
        checkedAt = size;
      }
      yield chunk;
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#permit.slot?.[Symbol.dispose]();
    this.#permit.room[Symbol.dispose]();
    await Promise.all(this.#files.map((file) => file[Symbol.asyncDispose]()));
  }
}
