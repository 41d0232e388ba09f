import { Refusal } from "../base/errors.ts";
import { formatCount, KiB } from "../base/units.ts";
import type { Usage } from "../db/ledger.ts";
import { overQuota, reservedBy } from "./over-quota.ts";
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
}

/**
 * A limit in bytes, with what was found to count against it and what has been added since. A change may take the place of
 * an unfinished upload that was `begun` earlier, which then counts no longer.
 */
export abstract class Allowance {
  readonly limits: Usage;
  protected readonly added = { bytes: 0, files: 0 };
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
    return lack && this.explain(lack, begun);
  }

  protected abstract usageOf(upload: UnfinishedUsage): Usage;

  protected abstract explain(lack: keyof Usage, begun: UnfinishedUsage | undefined): Refusal;

  #foundWithout(begun: UnfinishedUsage | undefined): Usage {
    if (!begun) return this.#found;
    const { used, files } = this.usageOf(begun);
    return { used: this.#found.used - used, files: this.#found.files - files };
  }
}

/** An account's. An unfinished upload counts with the size that it will have. */
export class Quota extends Allowance {
  readonly #record: UploaderRecord;

  constructor(limit: number, record: UploaderRecord) {
    super(limit, { used: record.used + reservedBy(record.unfinished), files: record.files });
    this.#record = record;
  }

  protected usageOf({ size }: UnfinishedUsage): Usage {
    return { used: size, files: 0 };
  }

  protected explain(lack: keyof Usage, begun: UnfinishedUsage | undefined): Refusal {
    if (lack === "files") {
      const limit = formatCount(this.limits.files, "file");
      return new Refusal("over-quota", `Your quota allows ${limit}. Delete something to make room.`);
    }
    return overQuota({
      used: this.#record.used + this.added.bytes,
      quota: this.limits.used,
      unfinished: this.#record.unfinished.filter(({ sha256 }) => sha256 !== begun?.sha256),
    });
  }
}

/** The server's. An unfinished upload counts with what has arrived, since announcing a file costs a stranger nothing. */
export class TotalSize extends Allowance {
  protected usageOf({ held, parts }: UnfinishedUsage): Usage {
    return { used: held, files: parts };
  }

  protected explain(): Refusal {
    return new Refusal("no-space", "The server has no room for this file.");
  }
}
