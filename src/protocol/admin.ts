import type { FileTags } from "./citation.ts";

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

export type Status = "allowed" | "banned";

export interface StatusChange {
  pubkey: string;
  before: Status | null;
  /** How many uploads the key had. */
  files: number;
}

export interface QuotaChange {
  pubkey: string;
  /** With any space that it has bought. Null is no limit. */
  quota: number | null;
  hasOwnQuota: boolean;
  used: number;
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

/** Of any list. Times in rows are Unix times, and sizes are in bytes. */
export interface Row {
  cursor: string;
}

export type Listed<Field extends string> = Row & Record<Field, string> & { reason: string | null };

/** A blob, by its hash. */
export interface ShownBlob {
  id: string;
  /** A hidden blob's URLs are for admins, and work for an hour. */
  tags: FileTags;
  isHidden: boolean;
}

export interface Uploaded {
  pubkey: string;
  uploaded: number;
}

/** With the uploader's texts, each cut at 1,000 characters. */
export type ShownUpload = Uploaded & Record<"name" | "alt" | "caption", string | null>;

export interface HiddenRow extends Row, ShownBlob {
  reason: string | null;
  time: number;
  /** Up to 20, as they were when it was hidden. */
  uploads: ShownUpload[];
}

export interface Report {
  reporter: string;
  /** Where it came by the form, its key has been erased, or the server has made it. Its reporter is then nobody. */
  source: "notice" | "erased" | "takedown" | "blocklist" | "scanner" | "unchecked" | null;
  type: string | null;
  content: string;
  time: number;
  /** For a notice, what its sender has typed. Nothing proves it. */
  sender: { name: string; contact: string } | null;
}

export interface ReportRow extends Row, ShownBlob {
  /** All that the reports say, in one line. */
  reason: string;
  /** Up to 20 of each, with notices first. */
  owners: string[];
  uploads: ShownUpload[];
  reports: Report[];
  count: number;
  /** When the oldest came. */
  since: number;
  /** Up to 8 stored pictures that look the same, where they were asked for. */
  similar?: ShownBlob[];
}

export interface OpenReports {
  reports: number;
  notices: number;
  blobs: number;
  /** Whether the server has stopped counting. */
  isMore: boolean;
}

export interface UploadRow extends Row, ShownBlob, Uploaded {
  caption: string | null;
  isReported: boolean;
}

export interface AccountRow extends Row, QuotaChange {
  files: number;
  bought: number;
  status: Status | null;
  reason: string | null;
}

export interface LogRow extends Row {
  time: number;
  actor: string;
  action: string;
  target: string;
  reason: string | null;
  /** For a takedown: up to 1,000 keys that had uploaded what it removed. */
  owners: Uploaded[] | null;
}

export interface BackupStatus {
  location: string;
  /** The time of the last snapshot that left nothing out. */
  succeeded: number | null;
  /** What went wrong in the last run, if anything did. */
  problem: string | null;
  /** Whether the server should have made two more by now. */
  isOverdue: boolean;
}

export interface Stats {
  /** All uploads ever, and what is in the store now, variants included. */
  uploads: number;
  blobs: number;
  bytes: number;
  backup: BackupStatus | null;
  /** The last 90 on which anything changed, newest first: that day's uploads, and the bytes stored at its end. */
  days: { day: string; uploads: number; bytes: number }[];
}

export interface Income {
  /** Ever, and in the last 30 days. */
  msats: number;
  recentMsats: number;
  purchases: number;
  /** The space that is running now, and the number of keys that have some. */
  bytes: number;
  buyers: number;
  /** The latest days on which anything was paid, newest first. */
  days: { day: string; msats: number }[];
}

interface PaymentRow extends Row {
  time: number;
  pubkey: string;
  via: "invoice" | "zap";
  paymentHash: string;
}

export interface PurchaseRow extends PaymentRow {
  msats: number;
  bytes: number;
  /** Null for a zap that waits for room. */
  starts: number | null;
  ends: number | null;
}

export interface UncreditedRow extends PaymentRow {
  /** For a zap, what its receipt says. */
  msats: number | null;
  reason: string;
  /** Whether the wallet will be asked again. */
  asking: boolean;
}

export interface LapsedRow extends Row {
  pubkey: string;
  used: number;
  quota: number;
  ended: number;
}
