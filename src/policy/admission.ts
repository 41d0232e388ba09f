import type { Address } from "../base/address.ts";
import { batched } from "../base/batch.ts";
import { Refusal } from "../base/errors.ts";
import { NOBODY, type Pubkey, type Sha256 } from "../base/ids.ts";
import { MiB } from "../base/units.ts";
import type { StatementRunner } from "../db/statement.ts";
import type { Write } from "../db/write.ts";
import { MAX_IMAGE_FILE } from "../media/image/formats.ts";
import type { Settings } from "../settings/schema.ts";
import type { SpooledFile } from "../store/spool.ts";
import { quotaOf } from "./accounts.ts";
import { type Allowance, Quota, TotalSize, type UsageChange } from "./allowance.ts";
import { FileRules } from "./file-rules.ts";
import { InFlight, type Slot } from "./in-flight.ts";
import { RateLimits } from "./rate-limits.ts";
import { readServerUsage } from "./totals.ts";
import {
  keptFor,
  readUploaderRecord,
  readUploaderRecords,
  type UnfinishedUsage,
  type UploaderQuery,
  type UploaderRecord,
} from "./uploader-record.ts";

export interface Uploader {
  pubkey: Pubkey;
  address?: Address;
  /** The operator's own commands obey only bans and the limit on free disk. */
  isOperator?: boolean;
  /** When their request arrived, by this process's `performance.now()`. */
  arrivedAt?: number;
  /** The same moment as a Unix time by the database's clock, which all nodes share. Admission fills it in. */
  since?: number;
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
  /** Where this request brings one part of the file: the most that it may bring. */
  partSize?: number;
  /** The rate limit has counted this upload already. */
  isCounted?: boolean;
}

/** An upload that has been let in. */
export interface Admitted {
  /** With `since`. A request that is admitted again, as a playlist's files are, passes this on. */
  uploader: Uploader;
  /** Missing for the operator's own commands. */
  slot: Slot | undefined;
  /** Judges the file itself. */
  checkFile(file: SpooledFile, type: string): Promise<void>;
}

/** A blob that is about to be committed. A variant has no uploader. */
export interface Candidate {
  uploader: Uploader | undefined;
  sha256: Sha256;
  /** What it was made from. */
  original: Sha256 | undefined;
  /** The hash of what the uploader has sent. An unfinished upload of that ends with the commit. */
  sent?: Sha256;
}

/** The last word on one candidate. */
export interface Verdict {
  /** Whether its uploader owns it already. */
  isOwned: boolean;
  /** Whether its uploader has an unfinished upload of what was sent. */
  endsUnfinished: boolean;
  /**
   * Refuses it, or counts it against the candidates that are asked after it. The `refund` is what its owner gets back,
   * where it takes the place of an upload that was let in earlier.
   */
  ask(blob: { size: number; isStored: boolean; refund?: UsageChange }): Refusal | undefined;
}

/**
 * The one place that decides whether a file may come in, whichever way it comes. It is asked three times: before
 * the body is read, once the bytes are known, and in the commit, where the answer is exact whatever races with it.
 */
export class Admission {
  readonly rates: RateLimits;
  readonly files: FileRules;
  readonly #settings: Settings;
  readonly #db: StatementRunner;
  readonly #inFlight = new InFlight();
  readonly #readRecord: (query: UploaderQuery) => Promise<UploaderRecord>;

  constructor(settings: Settings, db: StatementRunner) {
    this.rates = new RateLimits(settings.rateLimit);
    this.files = new FileRules(settings);
    this.#settings = settings;
    this.#db = db;
    this.#readRecord = batched((queries) => readUploaderRecords(db, queries));
  }

  /** Whether an upload with no token should be asked for one. */
  get needsToken(): boolean {
    return this.#settings.uploads !== "anonymous" && this.#settings.uploads !== "off";
  }

  /** Judges an announcement. The caller must dispose of the slot. */
  async admit(uploader: Uploader, announced: Announcement, cost: 0 | 1): Promise<Admitted> {
    const { size = 0, sha256, mayShrink, partSize, isCounted } = announced;
    if (!uploader.isOperator) {
      this.#requireOpen();
      if (!isCounted) this.rates.spend("writes", uploader, cost);
    }
    this.rulesFor(uploader)?.checkAnnounced(announced);

    const hashes = sha256 ? [sha256] : (announced.candidates ?? []);
    // The totals come first, so that nothing lies between the records, which come in order of arrival, and the slots.
    const server = uploader.isOperator ? undefined : await this.#serverAllowance(this.#db);
    const record = await this.#readRecord({ ...uploader, hashes });
    const isOwned = record.ownedHashes.length > 0 || (mayShrink && record.optimisedHashes.length > 0);
    // Only images shrink by much, and none is larger than this.
    const least = isOwned ? 0 : mayShrink && size <= MAX_IMAGE_FILE ? Math.min(size, 1) : size;
    raise(this.#personRefusal(uploader, record) ?? (hashes.length === 1 ? hashRefusal(record) : undefined));
    // A form gives no hash, and may hold a file that its sender owns already. That one costs nothing more.
    const mayBeOwned = Boolean(isOwned) || hashes.length === 0;
    const begun = hashes.length === 1 ? unfinishedOf(record, hashes[0]) : undefined;
    const more = { bytes: least, files: mayBeOwned ? 0 : 1 };
    const own = this.#ownAllowance(uploader, record);
    const isOver = !(hashes.length === 0 && mayShrink && least <= record.used) && own.refusal(more, begun);
    // The refusal is for the whole size, so that a purchase which it leads to is sure to be enough.
    const overQuota = isOver ? own.refusal({ ...more, bytes: isOwned ? 0 : size }, begun) : undefined;
    raise(this.#either(overQuota, server?.refusal({ ...more, kept: keptFor(record, begun) }, begun)));

    const info = {
      ...uploader,
      sha256: hashes.length === 1 ? hashes[0] : undefined,
      mayShrink,
      mayBeOwned,
      isReserved: partSize !== undefined || begun !== undefined,
      used: record.used,
      quota: quotaOf(record, this.#settings.quota),
      unfinished: record.unfinished.filter((upload) => upload !== begun),
    };
    return {
      uploader: { since: record.since, ...uploader },
      slot: uploader.isOperator ? undefined : this.#inFlight.open(info, partSize ?? size),
      checkFile: async (file, type) => {
        await this.rulesFor(uploader)?.checkBytes(file, type);
        if (hashes.length !== 1)
          raise(hashRefusal(await this.#readRecord({ ...uploader, hashes: [file.sha256] })));
      },
    };
  }

  /** Reads what the commit needs, in the flight of the statements before it. The write must have locked the blobs. */
  async judge(write: Write, candidates: Candidate[]): Promise<Verdict[]> {
    const queries = candidates.map(({ uploader, sha256, original }) => ({
      pubkey: NOBODY,
      ...uploader,
      hashes: [sha256, original ?? sha256],
    }));
    const [records, server] = await Promise.all([
      readUploaderRecords(write, queries),
      this.#serverAllowance(write),
    ]);
    const accounts = new Map<Pubkey, Allowance>();

    return candidates.map(({ uploader, sha256, sent }, index) => {
      const record = records[index] as UploaderRecord;
      const isOwned = record.ownedHashes.includes(sha256);
      const begun = unfinishedOf(record, sent);
      const own = uploader && (accounts.get(uploader.pubkey) ?? this.#ownAllowance(uploader, record));
      if (own) accounts.set(uploader.pubkey, own);

      const ask: Verdict["ask"] = ({ size, isStored, refund }) => {
        const added = uploader && !isOwned ? 1 : 0;
        const files = added - (refund?.files ?? 0);
        const toCharge = { bytes: added * size - (refund?.bytes ?? 0), files };
        const kept = Math.max(0, keptFor(record, begun) - (own?.added.bytes ?? 0));
        const toStore = { bytes: isStored ? 0 : size, files, kept };
        const refusal =
          hashRefusal(record) ??
          (uploader && (refund ? banRefusal(record) : this.#personRefusal(uploader, record))) ??
          this.#either(
            own?.refusal(toCharge, begun),
            uploader?.isOperator ? undefined : server.refusal(toStore, begun),
          );
        if (refusal) return refusal;
        if (own) write.ledger.assumeUsage(uploader.pubkey, own.mostFor(toCharge));
        if (!uploader?.isOperator) write.ledger.assumeTotals(server.mostFor(toStore));
        own?.add(toCharge, begun);
        server.add(toStore, begun);
        return undefined;
      };
      return { isOwned, endsUnfinished: begun !== undefined, ask };
    });
  }

  /** The last word on an upload in parts that the write is about to begin. Its whole size counts against the quota. */
  async judgeBeginning(write: Write, uploader: Uploader, sha256: Sha256, size: number): Promise<void> {
    const record = await readUploaderRecord(write, { ...uploader, hashes: [sha256] });
    const own = this.#ownAllowance(uploader, record);
    raise(this.#personRefusal(uploader, record) ?? hashRefusal(record));
    raise(own.refusal({ bytes: size, files: 0 }, unfinishedOf(record, sha256)));
    if (size > 0)
      write.ledger.assumeUsage(uploader.pubkey, { ...own.limits, files: Number.POSITIVE_INFINITY });
  }

  /** The same for a part that it is about to add, which counts against the server's total size. */
  async judgePart(write: Write, pubkey: Pubkey, size: number): Promise<void> {
    if (!Number.isFinite(this.#settings.maxTotalSize)) return;
    const [server, record] = await Promise.all([
      this.#serverAllowance(write),
      readUploaderRecord(write, { pubkey, hashes: [] }),
    ]);
    const part = { bytes: size, files: 1, kept: keptFor(record) };
    raise(server.refusal(part));
    // The commit finds the part among the unfinished uploads.
    const most = server.mostFor(part);
    write.ledger.assumeTotals({ used: most.used + size, files: most.files + 1 });
  }

  /** Nobody is sold space who could not use it. */
  async admitBuyer(buyer: Uploader): Promise<void> {
    this.#requireOpen();
    raise(this.#personRefusal(buyer, await this.#readRecord({ ...buyer, hashes: [] })));
  }

  async admitReport(reporter: Uploader): Promise<void> {
    this.rates.spend("reports", reporter);
    raise(banRefusal(await this.#readRecord({ ...reporter, hashes: [] })));
  }

  /** The rules on files that apply to someone. */
  rulesFor({ isOperator }: Uploader): FileRules | undefined {
    return isOperator ? undefined : this.files;
  }

  /** Nobody is asked to pay for a file that the server would then have no room for. */
  #either(overQuota: Refusal | undefined, noRoom: Refusal | undefined): Refusal | undefined {
    return this.#settings.wallet ? (noRoom ?? overQuota) : (overQuota ?? noRoom);
  }

  #requireOpen(): void {
    if (this.#settings.uploads === "off") throw new Refusal("not-allowed", "This server takes no uploads.");
  }

  #personRefusal({ pubkey, isOperator }: Uploader, record: UploaderRecord): Refusal | undefined {
    const { uploads, admins } = this.#settings;
    const isFollowed = uploads === "follows" && record.followedBy.some((admin) => admins.includes(admin));
    const isListed = record.status === "allowed" || admins.includes(pubkey) || isFollowed;
    const isWelcome = isOperator || isListed || (uploads !== "allowed" && uploads !== "follows");
    const unwelcome = `Only people whom the operator ${uploads === "follows" ? "follows" : "has allowed"} may upload to this server.`;
    return banRefusal(record) ?? (isWelcome ? undefined : new Refusal("not-allowed", unwelcome));
  }

  #ownAllowance({ pubkey, isOperator }: Uploader, record: UploaderRecord): Allowance {
    const limit = isOperator ? Number.POSITIVE_INFINITY : quotaOf(record, this.#settings.quota);
    return new Quota(limit, pubkey, record);
  }

  /** Whether the server's total size leaves no room for a file of any use. */
  async isAtTotalSize(): Promise<boolean> {
    const bytes = Math.min(MiB, Math.ceil(this.#settings.maxTotalSize / 100));
    return (await this.#serverAllowance(this.#db)).refusal({ bytes, files: 1 }) !== undefined;
  }

  async #serverAllowance(db: StatementRunner): Promise<Allowance> {
    const limit = this.#settings.maxTotalSize;
    return new TotalSize(
      limit,
      Number.isFinite(limit) ? await readServerUsage(db) : { used: 0, files: 0, kept: 0 },
    );
  }
}

function unfinishedOf(
  { unfinished }: UploaderRecord,
  sha256: Sha256 | undefined,
): UnfinishedUsage | undefined {
  return unfinished.find((upload) => upload.sha256 === sha256);
}

function banRefusal({ status, addressIsBanned }: UploaderRecord): Refusal | undefined {
  if (status === "banned") return new Refusal("banned", "This key is banned from this server.");
  return addressIsBanned
    ? new Refusal("banned", "This network address is banned from this server.")
    : undefined;
}

function hashRefusal({ bannedHashes }: UploaderRecord): Refusal | undefined {
  return bannedHashes.length > 0
    ? new Refusal("banned", "This file has been banned from this server.")
    : undefined;
}

function raise(refusal: Refusal | undefined): void {
  if (refusal) throw refusal;
}
