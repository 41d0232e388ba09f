import type {
  AccountRow,
  HiddenRow,
  Income,
  LapsedRow,
  Listed,
  LogRow,
  OpenReports,
  PurchaseRow,
  QuotaChange,
  ReportRow,
  Stats,
  Status,
  UncreditedRow,
  UploadRow,
} from "./admin-rows.ts";

export type * from "./admin-rows.ts";

/**
 * All that an admin can do, by NIP-86, on the command line or from a program. A `pubkey` is an npub or hex, and a hash may be a
 * URL that holds one. Every change goes into the audit log with its `reason`. Wrong input is refused as `malformed`.
 */
export interface Admin {
  /** Stops a key from uploading and reporting. A key has one status at most, so this takes it off the allow list. */
  ban(pubkey: string, reason?: Reason, removeUploads?: boolean): Promise<StatusChange & { removed: number }>;
  unban(pubkey: string, reason?: Reason): Promise<StatusChange>;
  /** Puts a key on the allow list, which lifts its ban. */
  allow(pubkey: string, reason?: Reason): Promise<StatusChange>;
  unallow(pubkey: string, reason?: Reason): Promise<StatusChange>;
  /** In bytes, or as a size such as `"5GB"`, `"off"` or `"default"`. */
  setQuota(pubkey: string, quota: number | string | null, reason?: Reason): Promise<QuotaChange>;
  /** Stops an address, or a range such as `192.0.2.0/24`, from uploading and reporting. */
  block(range: string, reason?: Reason): Promise<{ range: string }>;
  unblock(range: string, reason?: Reason): Promise<{ range: string; wasBlocked: boolean }>;

  /** Stops serving blobs in all their forms, and closes their reports. They are kept, with who uploaded them, whatever their owners do. */
  hide(hashes: Hashes, reason?: Reason): Promise<HidingResult>;
  unhide(hashes: Hashes, reason?: Reason): Promise<UnhidingResult>;
  /** Hides all that a key alone owns. `shared` counts its files that others own too, which stay. */
  hideUploads(
    pubkey: string,
    reason?: Reason,
  ): Promise<{ hidden: number; shared: number; isPurged: boolean }>;
  /** Undoes that. What has also been hidden by its hash stays hidden. */
  unhideUploads(pubkey: string, reason?: Reason): Promise<UnhidingResult>;
  /** Removes blobs in all their forms, for good, and bans them. With `exact`, pictures that only look the same stay allowed. */
  takeDown(hashes: Hashes, reason?: Reason, exact?: boolean): Promise<TakedownResult>;
  /** Closes the reports of blobs, which stay. */
  dismiss(hashes: Hashes, reason?: Reason): Promise<DismissalResult>;
  /** Lifts all the bans of a takedown. What it removed does not come back. */
  lift(hashes: Hashes, reason?: Reason): Promise<{ lifted: number }>;
  dismissAndLift(hashes: Hashes, reason?: Reason): Promise<void>;

  /** All that is on record about a key or a blob, with up to 1,000 rows of each kind. */
  readRecord(pubkeyOrHash: string): Promise<SubjectRecord>;
  /** Writes all of that and the files themselves into a new folder on the server's machine. So NIP-86 has no method for it. */
  export(pubkeyOrHash: string, folder: string, onProgress?: (files: number) => void): Promise<ExportResult>;
  /** Ends a key's uploads and forgets it, in backups too. It bans nothing, and lifts no ban. */
  erase(pubkey: string, reason?: Reason): Promise<ErasureResult>;

  setName(name: string): Promise<void>;
  setDescription(description: string): Promise<void>;
  setIcon(url: string): Promise<void>;

  /** Blobs with open reports, the most recently reported first. With `similar`, a page has 100 rows at most. */
  listReports(page?: PageRequest & { similar?: boolean }): Promise<ReportRow[]>;
  countReports(): Promise<OpenReports>;
  /** Newest first. A hash also finds what was made from it, and a variant's source. */
  listUploads(page?: PageOfKey & { sha256?: string }): Promise<UploadRow[]>;
  /** The most recently hidden first. */
  listHidden(page?: PageOfKey & { sha256?: string }): Promise<HiddenRow[]>;
  /** Largest first. */
  listAccounts(page?: PageOfKey): Promise<AccountRow[]>;
  listAllowed(page?: PageRequest): Promise<Listed<"pubkey">[]>;
  listBanned(page?: PageRequest): Promise<Listed<"pubkey">[]>;
  listBlocked(page?: PageRequest): Promise<Listed<"ip">[]>;
  listTakedowns(page?: PageRequest): Promise<Listed<"id">[]>;
  /** The audit log, newest first. */
  listLog(page?: PageRequest): Promise<LogRow[]>;
  stats(): Promise<Stats>;

  income(): Promise<Income>;
  /** Newest first. */
  listPurchases(page?: PageOfKey): Promise<PurchaseRow[]>;
  /** What may have been paid and is not credited, newest first. */
  listUncredited(page?: PageOfKey): Promise<UncreditedRow[]>;
  /** Accounts that are over quota since their bought space ended, largest first. */
  listLapsed(page?: PageRequest): Promise<LapsedRow[]>;
}

type Reason = string | null;

/** One, or up to 250. */
type Hashes = string | readonly string[];

export interface PageRequest {
  /** 1,000 at most, and by default. */
  limit?: number;
  /** That of the last row of the page before. */
  cursor?: string;
}

type PageOfKey = PageRequest & { pubkey?: string };

export interface StatusChange {
  pubkey: string;
  before: Status | null;
  /** How many uploads the key had. */
  files: number;
}

/** What is left to do once blobs are no longer served. */
export interface Aftermath {
  /** The URLs under which caches may still hold them. */
  purge: string[];
  /** Whether the server tells the CDN by itself. */
  isPurged: boolean;
  /** The URLs of related blobs that stay. */
  spared: string[];
  /** Whether a playlist could not be read, so that files which it names may have been missed. */
  isPartial: boolean;
}

export interface HidingResult extends Aftermath {
  /** How many blobs were served until now, variants included. */
  hidden: number;
  /** The hashes of which nothing is stored here. */
  missing: string[];
}

export interface UnhidingResult {
  wasHidden: boolean;
  /** How many uploaded blobs are served again, and how many go since their owners have given them up meanwhile. */
  served: number;
  deleted: number;
}

/** Each list has rows as docs/personal-data.md describes them. */
export interface SubjectRecord {
  subject: { pubkey: string } | { sha256: string };
  lists: Record<string, Record<string, unknown>[]>;
  /** Whether a list has more rows. */
  isPartial: boolean;
}

export interface ExportResult {
  /** How many have been written, and how many of those are hidden. */
  files: number;
  hidden: number;
  /** How many could not be read. */
  missing: number;
}

export interface ErasureResult {
  pubkey: string;
  /** How many uploads have ended. */
  removed: number;
  kept: {
    /** Files of the key's that are hidden, and those that others have uploaded too. */
    hidden: number;
    shared: number;
    /** Its purchases and open invoices, and the entries of the audit log that name it. */
    payments: number;
    logEntries: number;
    isBanned: boolean;
  };
}

export interface TakedownResult extends Aftermath {
  banned: string[];
  /** How many uploads have ended. */
  ended: number;
  /** `unknown` where none of the blobs was here, and `already` where all had been taken down before. */
  outcome: "removed" | "unknown" | "already";
  /** Whether any picture is banned by its looks. */
  bansLooks: boolean;
  /** How many stored pictures look the same, and have gone to the report queue. */
  similar: number;
}

export interface DismissalResult {
  /** The number of reports. */
  closed: number;
  /** Those of the blobs that someone had taken down by then, which stands. */
  takenDown: string[];
}
