import { Refusal } from "../base/errors.ts";
import { formatCount, KiB } from "../base/units.ts";
import type { Usage } from "../db/ledger.ts";
import { overQuota } from "./in-flight.ts";

/**
 * A file takes a block of the disk and rows in the catalogue however small it is, so a limit in bytes also limits
 * the number of files: to one for this many bytes, and no fewer than `least`.
 */
const FILES = { bytesEach: 4 * KiB, least: 1000 };

/** What an upload adds. */
export interface UsageChange {
  bytes: number;
  files: number;
}

/** A limit in bytes, an account's or the server's, with what was found to count against it and what has been added since. */
export class Allowance {
  readonly #limit: number;
  readonly #found: Usage;
  readonly #added = { bytes: 0, files: 0 };

  constructor(limit: number, found: Usage) {
    this.#limit = limit;
    this.#found = found;
  }

  /** The most that could have been found, and the change still fit. What adds nothing always fits. */
  mostFor({ bytes, files }: UsageChange): Usage {
    return {
      used: bytes > 0 ? this.#limit - this.#added.bytes - bytes : Number.POSITIVE_INFINITY,
      files: files > 0 ? this.#fileLimit - this.#added.files - 1 : Number.POSITIVE_INFINITY,
    };
  }

  add({ bytes, files }: UsageChange): void {
    this.#added.bytes += bytes;
    this.#added.files += files;
  }

  refusalAsQuota(change: UsageChange): Refusal | undefined {
    const most = this.mostFor(change);
    if (this.#found.used > most.used) return overQuota(this.#found.used + this.#added.bytes, this.#limit);
    if (this.#found.files <= most.files) return undefined;
    const limit = formatCount(this.#fileLimit, "file");
    return new Refusal("over-quota", `Your quota allows ${limit}. Delete something to make room.`);
  }

  refusalAsTotalSize(change: UsageChange): Refusal | undefined {
    const most = this.mostFor(change);
    const fits = this.#found.used <= most.used && this.#found.files <= most.files;
    return fits ? undefined : new Refusal("no-space", "The server has no room for this file.");
  }

  get #fileLimit(): number {
    return Math.max(FILES.least, Math.floor(this.#limit / FILES.bytesEach));
  }
}
