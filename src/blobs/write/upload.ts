import { checkingSize } from "../../base/bounded-body.ts";
import { Refusal } from "../../base/errors.ts";
import type { Sha256 } from "../../base/ids.ts";
import { ANONYMOUS } from "../../base/ids.ts";
import { MiB } from "../../base/units.ts";
import { type OptimiseOptions, requireMedia } from "../../media/media.ts";
import { RECIPES } from "../../media/recipes.ts";
import { detectType, specificType, typeWithoutLabel } from "../../media/type.ts";
import type { Announcement, Permit } from "../../policy/admission.ts";
import type { Reservation } from "../../policy/disk-space.ts";
import type { Uploader } from "../../policy/uploader.ts";
import { essence } from "../../protocol/media-type.ts";
import type { SpooledFile } from "../../store/spool.ts";
import type { Blob } from "../blob.ts";
import { findOwnType } from "../labels.ts";
import { findLive } from "../read/lookup.ts";
import { checkLocation, type LocationDependencies } from "./location.ts";
import { type OptimiseDependencies, publishOptimised } from "./optimised.ts";
import type { Details, OptimiseMode, Owner } from "./ownerships.ts";
import { probeUpload } from "./previews.ts";
import type { UploadResult } from "./result.ts";

export type UploadDependencies = OptimiseDependencies & LocationDependencies;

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

/** What the request's body is said to be. */
type Expected = Pick<Announcement, "size" | "type" | "sha256">;

/** An admitted upload. Disposing of it removes whatever it put in the spool. */
export class Upload implements AsyncDisposable {
  readonly #deps: UploadDependencies;
  readonly #permit: Permit;
  readonly #expected: Expected;
  readonly #room: Reservation;
  readonly #files: SpooledFile[] = [];

  constructor(deps: UploadDependencies, permit: Permit, expected: Expected, room: Reservation) {
    this.#deps = deps;
    this.#permit = permit;
    this.#expected = expected;
    this.#room = room;
  }

  get uploader(): Uploader {
    return this.#permit.uploader;
  }

  /** Judges what has been learnt of the file since the upload began. */
  async announce(facts: Pick<Announcement, "size" | "type">): Promise<void> {
    this.#permit.limits?.rules.checkAnnounced(facts);
    this.#permit.limits?.checkSize(facts.size ?? 0);
    await this.#room.expect(facts.size ?? 0);
    Object.assign(this.#expected, facts);
    this.#deps.media.expect(facts.type);
  }

  /** Takes a share in a blob that is live here, with no bytes sent. Gives nothing when it is not. */
  async adopt(
    sha256: Sha256,
    options: Pick<UploadOptions, "type" | "details" | "original"> = {},
  ): Promise<UploadResult | undefined> {
    const { catalogue, writer } = this.#deps;
    const blob = (await findLive(catalogue.db, sha256))?.blob;
    if (!blob) return undefined;
    this.#permit.limits?.rules.checkUnread(blob);
    const type = await this.#typeOfOwnership(blob, options.type);
    return type === undefined ? undefined : writer.ownLive({ ...blob, type }, this.#owner(options));
  }

  /**
   * A blob's type may be another owner's label, which must not decide how long this one is kept. An owner's own type
   * stands even against the URL's extension, since that came from the blob's type. Gives nothing if the bytes have gone.
   */
  async #typeOfOwnership(blob: Blob, label: string | undefined): Promise<string | undefined> {
    const { catalogue, storeReader } = this.#deps;
    const { pubkey } = this.#permit.uploader;
    const own = pubkey === ANONYMOUS ? undefined : await findOwnType(catalogue.db, blob.sha256, pubkey);
    if (own) return own;
    if (essence(specificType(label) ?? "") === essence(blob.type)) return blob.type;
    const head = await storeReader.head(blob).catch(() => undefined);
    return head && typeWithoutLabel(head, blob.type);
  }

  /** Spools the bytes, and checks them against the limits and against the hash that was announced, or else any `hashes`. */
  async receive(body: AsyncIterable<Uint8Array>, hashes?: Sha256[]): Promise<SpooledFile> {
    const file = await this.spool(body);
    const { sha256 } = this.#expected;
    const expected = sha256 ? [sha256] : hashes;
    if (expected && !expected.includes(file.sha256)) {
      // At once, since a mirror may go on to other URLs.
      await file[Symbol.asyncDispose]();
      throw new Refusal("wrong-hash", `The file's SHA-256 is ${file.sha256}, not ${expected[0]}.`);
    }
    return file;
  }

  /** Spools a body within the limits, whatever its hash. */
  async spool(body: AsyncIterable<Uint8Array>): Promise<SpooledFile> {
    const file = await this.#deps.spool.write(this.#limited(body));
    this.#files.push(file);
    return file;
  }

  /** Publishes a received file, or an optimised copy of it. Once this resolves, the result survives any crash. */
  async publish(file: SpooledFile, options: UploadOptions): Promise<UploadResult> {
    const { uploader, limits } = this.#permit;
    const type = await this.#judge(file, options);
    const plan = options.optimise && (await this.#deps.media.plan(file, type, options, uploader));
    const owner = this.#owner(options);
    if (plan)
      return publishOptimised(this.#deps, {
        file,
        plan,
        owner,
        rules: limits?.rules,
        room: this.#room,
        spooled: this.#files,
      });
    if (!uploader.isOperator)
      await checkLocation(this.#deps, file, { type, keepLocation: options.keepLocation });
    return this.#deps.writer.own(file, type, await probeUpload(this.#deps, file, type, uploader), owner);
  }

  /** Gives the file's true type, unless the server does not take the file. */
  async #judge(file: SpooledFile, options: UploadOptions): Promise<string> {
    const type = await detectType(file, options.type);
    if (options.optimise === "always") requireMedia(type);
    await this.#permit.limits?.rules.checkBytes(file, type);
    await this.#permit.checkHash(file.sha256);
    return type;
  }

  #owner({ details = {}, original, unfinished, optimise }: UploadOptions): Owner {
    return {
      uploader: this.#permit.uploader,
      details,
      optimised: original && { original, recipe: RECIPES.elsewhere },
      unfinished: unfinished ? { id: unfinished, optimise: optimise ?? "never" } : undefined,
    };
  }

  #limited(body: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
    const { limits } = this.#permit;
    const { size: expected = 0, type } = this.#expected;
    let checkedAt = 0;
    return checkingSize(body, async (size, chunk) => {
      limits?.rules.checkAnnounced({ size, type, isPartial: true });
      if (size > expected) limits?.checkSize(size);
      limits?.slot.add(chunk.length);
      this.#room.wrote(chunk.length);
      if (size - checkedAt >= DISK_CHECK_INTERVAL) {
        await this.#room.expect(Math.max(0, expected - size));
        checkedAt = size;
      }
    });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#permit.limits?.slot[Symbol.dispose]();
    this.#room[Symbol.dispose]();
    await Promise.all(this.#files.map((file) => file[Symbol.asyncDispose]()));
  }
}
