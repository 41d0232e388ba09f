import { Refusal } from "../base/errors.ts";
import type { Pubkey } from "../base/ids.ts";
import { formatCount, KiB } from "../base/units.ts";
import type { Usage } from "../db/ledger.ts";
import { describeQuota, OverQuota, reservedBy } from "./over-quota.ts";
import type { ServerUsage } from "./totals.ts";
import type { UnfinishedUsage, UploaderRecord } from "./uploader-record.ts";

/**
 * A file takes a block of the disk and rows in the catalogue however small it is, so a limit in bytes also limits
 * the number of files: to one for this many bytes, and no fewer than `least`.
 */
const FILES = { bytesEach: 4 * KiB, least: 1000 };

/** What an upload adds. */
export interface UsageChange {
  bytes: number;
  files: number;
  /** For the server's total: the bytes that it keeps for this uploader, who has bought them. */
  kept?: number;
}

/**
 * A limit in bytes, with what was found to count against it and what has been added since. A change may take the place of
 * an unfinished upload that was `begun` earlier, which then counts no longer.
 */
export abstract class Allowance {
  readonly limits: Usage;
  readonly added = { bytes: 0, files: 0 };
  #found: Usage;

  constructor(limit: number, found: Usage) {
    this.limits = { used: limit, files: Math.max(FILES.least, Math.floor(limit / FILES.bytesEach)) };
    this.#found = found;
  }

  /** The most that could have been found, and the change still fit. What adds nothing always fits. */
  mostFor({ bytes, files }: UsageChange): Usage {
    return {
      used: bytes > 0 ? this.limits.used - this.added.bytes - bytes : Number.POSITIVE_INFINITY,
      files: files > 0 ? this.limits.files - this.added.files - 1 : Number.POSITIVE_INFINITY,
    };
  }

  add({ bytes, files }: UsageChange, begun?: UnfinishedUsage): void {
    this.added.bytes += bytes;
    this.added.files += files;
    this.#found = this.#foundWithout(begun);
  }

  refusal(change: UsageChange, begun?: UnfinishedUsage): Refusal | undefined {
    const [found, most] = [this.#foundWithout(begun), this.mostFor(change)];
    const lack = (["used", "files"] as const).find((measure) => found[measure] > most[measure]);
    if (!lack) return undefined;
    const forFile =
      change.files > 0 && found.files > most.files
        ? (found.files + this.added.files + 1) * FILES.bytesEach
        : 0;
    return this.explain(lack, Math.max(found.used - most.used, forFile - this.limits.used), begun);
  }

  protected abstract usageOf(upload: UnfinishedUsage): Usage;

  /** The `shortfall` is by how many bytes the limit is too low. */
  protected abstract explain(
    lack: keyof Usage,
    shortfall: number,
    begun: UnfinishedUsage | undefined,
  ): Refusal;

  #foundWithout(begun: UnfinishedUsage | undefined): Usage {
    if (!begun) return this.#found;
    const { used, files } = this.usageOf(begun);
    return { used: this.#found.used - used, files: this.#found.files - files };
  }
}

/** An account's. An unfinished upload counts with the size that it will have. */
export class Quota extends Allowance {
  readonly #pubkey: Pubkey;
  readonly #record: UploaderRecord;

  constructor(limit: number, pubkey: Pubkey, record: UploaderRecord) {
    super(limit, { used: record.used + reservedBy(record.unfinished), files: record.files });
    this.#pubkey = pubkey;
    this.#record = record;
  }

  protected usageOf({ size }: UnfinishedUsage): Usage {
    return { used: size, files: 0 };
  }

  protected explain(lack: keyof Usage, bytes: number, begun: UnfinishedUsage | undefined): Refusal {
    const message =
      lack === "files"
        ? `Your quota allows ${formatCount(this.limits.files, "file")}. Delete something to make room.`
        : describeQuota({
            used: this.#record.used + this.added.bytes,
            quota: this.limits.used,
            unfinished: this.#record.unfinished.filter(({ sha256 }) => sha256 !== begun?.sha256),
          });
    return new OverQuota(message, { pubkey: this.#pubkey, bytes });
  }
}

/** The server's. An unfinished upload counts with what has arrived, since announcing a file costs a stranger nothing. */
export class TotalSize extends Allowance {
  readonly #kept: number;

  constructor(limit: number, found: ServerUsage) {
    super(limit, found);
    this.#kept = found.kept;
  }

  /** What does not fit in the room that is kept for its uploader must leave free all that is kept for others. */
  override mostFor(change: UsageChange): Usage {
    const { bytes, kept = 0 } = change;
    const { used, files } = super.mostFor(change);
    return { used: bytes > kept ? used - Math.max(0, this.#kept - kept) : used, files };
  }

  protected usageOf({ held, parts }: UnfinishedUsage): Usage {
    return { used: held, files: parts };
  }

  protected explain(): Refusal {
    return new Refusal("no-space", "The server has no room for this file.");
  }
}
