import type { FileTags } from "./citation.ts";

// What an admin's lists and figures hold.

export type Status = "allowed" | "banned";

export interface QuotaChange {
  pubkey: string;
  /** With any space that it has bought. Null is no limit. */
  quota: number | null;
  hasOwnQuota: boolean;
  used: number;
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
