import type { Address } from "../base/address.ts";
import { batched } from "../base/batch.ts";
import { Refusal } from "../base/errors.ts";
import { NOBODY, type Pubkey, type Sha256 } from "../base/ids.ts";
import { essence, matchesType } from "../base/media-type.ts";
import { formatBytes } from "../base/units.ts";
import type { Queries } from "../db/connection.ts";
import { MAX_IMAGE_FILE } from "../media/image/source.ts";
import { disguisedType, specificType } from "../media/type.ts";
import type { Settings } from "../settings/schema.ts";
import type { SpooledFile } from "../store/spool.ts";
import { quotaOf } from "./accounts.ts";
import { RateLimits } from "./rate-limits.ts";
import { type Question, readStandings, type Standing } from "./standing.ts";
import { readTotals } from "./totals.ts";

export interface Uploader {
  pubkey: Pubkey;
  address?: Address;
  /** The operator's own commands obey only bans and the disk floor. */
  isOperator?: boolean;
}

/** What a sender says of a file before sending it. None of it is trusted afterwards. */
export interface Announcement {
  size?: number;
  type?: string;
  sha256?: Sha256;
  /** Hashes of which the file's is one, where that is all that is known. */
  candidates?: Sha256[];
  /** What gets stored may be a smaller copy. */
  mayShrink?: boolean;
}

/** A blob that is about to be committed. A variant has no uploader. */
export interface Arrival {
  uploader: Uploader | undefined;
  sha256: Sha256;
  original: Sha256 | undefined;
  size: number;
  isStored: boolean;
}

/**
 * The one place that decides whether a file may come in, whichever way it comes. It is asked three times: before
 * the body is read, once the bytes are known, and in the commit, where the answer is exact whatever races with it.
 */
export class Admission {
  readonly rates: RateLimits;
  readonly #settings: Settings;
  readonly #db: Queries;
  readonly #standing: (question: Question) => Promise<Standing>;

  constructor(settings: Settings, db: Queries) {
    this.rates = new RateLimits(settings.rateLimit);
    this.#settings = settings;
    this.#db = db;
    this.#standing = batched((questions) => readStandings(db, questions));
  }

  /** Whether an upload with no token should be asked for one. */
  get needsToken(): boolean {
    return this.#settings.uploads !== "anonymous" && this.#settings.uploads !== "off";
  }

  /** Judges an announcement. It gives what judges the file itself. */
  async admit(
    uploader: Uploader,
    announced: Announcement,
    cost: 0 | 1,
  ): Promise<(file: SpooledFile, type: string) => Promise<void>> {
    const { size = 0, sha256, mayShrink } = announced;
    if (!uploader.isOperator) {
      if (this.#settings.uploads === "off") throw new Refusal("not-allowed", "This server takes no uploads.");
      await this.rates.spend("writes", uploader, cost);
    }
    this.checkSize(uploader, size);
    this.checkType(uploader, specificType(announced.type));

    const hashes = sha256 ? [sha256] : (announced.candidates ?? []);
    const standing = await this.#standing({ ...uploader, hashes });
    const isOwned = standing.ownedHashes.length > 0 || (mayShrink && standing.optimisedHashes.length > 0);
    // Only images shrink by much, and none is larger than this.
    const least = isOwned ? 0 : mayShrink && size <= MAX_IMAGE_FILE ? Math.min(size, 1) : size;
    raise(
      this.#personRefusal(uploader, standing) ?? (hashes.length === 1 ? hashRefusal(standing) : undefined),
    );
    // A form gives no hash, and may hold a file that its sender owns already. That one costs nothing more.
    const mayBeOwned = hashes.length === 0 && mayShrink && least <= standing.used;
    if (!mayBeOwned) raise(this.#quotaRefusal(uploader, standing, least));
    if (!uploader.isOperator && least > 0) raise(this.#capRefusal(await this.#totalStored(this.#db), least));

    return async (file, type) => {
      await this.#checkBytes(uploader, file, type);
      if (hashes.length !== 1)
        raise(hashRefusal(await this.#standing({ ...uploader, hashes: [file.sha256] })));
    };
  }

  /** The last word, given inside the commit. */
  async judge(tx: Queries, arrivals: Arrival[]): Promise<(Refusal | undefined)[]> {
    const questions = arrivals.map(({ uploader, sha256, original }) => ({
      pubkey: NOBODY,
      ...uploader,
      hashes: [sha256, original ?? sha256],
    }));
    const standings = await readStandings(tx, questions);
    let total = await this.#totalStored(tx);
    const chargedHere = new Map<Pubkey, number>();

    return arrivals.map(({ uploader, sha256, size, isStored }, index) => {
      const standing = standings[index] as Standing;
      const charged = (uploader && chargedHere.get(uploader.pubkey)) ?? 0;
      const toCharge = standing.ownedHashes.includes(sha256) ? 0 : size;
      const toStore = isStored ? 0 : size;
      const refusal =
        hashRefusal(standing) ??
        (uploader &&
          (this.#personRefusal(uploader, standing) ??
            this.#quotaRefusal(uploader, { ...standing, used: standing.used + charged }, toCharge))) ??
        (uploader?.isOperator ? undefined : this.#capRefusal(total, toStore));
      if (refusal) return refusal;
      if (uploader) chargedHere.set(uploader.pubkey, charged + toCharge);
      total += toStore;
      return undefined;
    });
  }

  async admitReport(reporter: Uploader): Promise<void> {
    await this.rates.spend("reports", reporter);
    raise(banRefusal(await this.#standing({ ...reporter, hashes: [] })));
  }

  checkSize(
    { isOperator }: Pick<Uploader, "isOperator">,
    size: number,
    known: "exactly" | "at least" = "exactly",
  ): void {
    const limit = this.#settings.maxUploadSize;
    if (size <= limit || isOperator) return;
    const sent = `${known === "exactly" ? "" : "at least "}${formatBytes(size)} (${size} bytes)`;
    throw new Refusal(
      "too-large",
      `The file is ${sent}, and the limit is ${formatBytes(limit)} (${limit} bytes).`,
    );
  }

  checkType({ isOperator }: Pick<Uploader, "isOperator">, type: string | undefined): void {
    const { types } = this.#settings;
    if (type === undefined || isOperator || types.some((pattern) => matchesType(type, pattern))) return;
    throw new Refusal(
      "wrong-type",
      `This server takes ${types.join(", ")}, and the file is ${essence(type)}.`,
    );
  }

  async #checkBytes(uploader: Uploader, file: SpooledFile, type: string): Promise<void> {
    if (this.#settings.types.includes("*")) return;
    this.checkType(uploader, type);
    this.checkType(uploader, await disguisedType(file, type));
  }

  #personRefusal({ pubkey, isOperator }: Uploader, standing: Standing): Refusal | undefined {
    const { uploads, admins } = this.#settings;
    const isFollowed = uploads === "follows" && standing.followedBy.some((admin) => admins.includes(admin));
    const isListed = standing.status === "allowed" || admins.includes(pubkey) || isFollowed;
    const isWelcome = isOperator || isListed || (uploads !== "allowed" && uploads !== "follows");
    const unwelcome = `Only people whom the operator ${uploads === "follows" ? "follows" : "has allowed"} may upload to this server.`;
    return banRefusal(standing) ?? (isWelcome ? undefined : new Refusal("not-allowed", unwelcome));
  }

  #quotaRefusal({ isOperator }: Uploader, standing: Standing, size: number): Refusal | undefined {
    const quota = quotaOf(standing, this.#settings.quota);
    if (size === 0 || isOperator || standing.used + size <= quota) return undefined;
    const usage = `${formatBytes(standing.used)} of ${formatBytes(quota)} is used`;
    return new Refusal(
      "over-quota",
      `This file would exceed your quota: ${usage}. Delete something to make room.`,
    );
  }

  #capRefusal(total: number, size: number): Refusal | undefined {
    if (size === 0 || total + size <= this.#settings.maxTotalSize) return undefined;
    return new Refusal("no-space", "The server has no room for this file.");
  }

  async #totalStored(db: Queries): Promise<number> {
    return Number.isFinite(this.#settings.maxTotalSize) ? (await readTotals(db)).bytes : 0;
  }
}

function banRefusal({ status, addressIsBanned }: Standing): Refusal | undefined {
  if (status === "banned") return new Refusal("banned", "This key is banned from this server.");
  return addressIsBanned
    ? new Refusal("banned", "This network address is banned from this server.")
    : undefined;
}

function hashRefusal({ bannedHashes }: Standing): Refusal | undefined {
  return bannedHashes.length > 0
    ? new Refusal("banned", "This file has been banned from this server.")
    : undefined;
}

function raise(refusal: Refusal | undefined): void {
  if (refusal) throw refusal;
}
