import type { FileTags } from "./citation.ts";
import type { Order } from "./price.ts";
import type { SizeRule } from "./size-rules.ts";

// What the server answers, as docs/api.md describes it. JSON turns an infinite limit into null.

/** BUD-02, with the tags of BUD-08. */
export interface Descriptor {
  url: string;
  sha256: string;
  size: number;
  type: string;
  /** Unix time. */
  uploaded: number;
  nip94: FileTags;
  /** In a list, where the operator has hidden the blob. */
  withheld?: true;
}

/** An unsigned NIP-94 event. */
export interface FileEvent {
  tags: FileTags;
  content: string;
  created_at: number;
}

/** NIP-96's answer to an upload, and at its `processing_url`. */
export type Nip96Reply = { message: string } & (
  | { status: "success"; nip94_event: FileEvent; processing_url?: string }
  | { status: "processing"; percentage: number }
);

/** NIP-96's list, with the key's usage. */
export interface FilePage {
  count: number;
  total: number;
  page: number;
  files: FileEvent[];
  used: number;
  quota: number | null;
}

/** NIP-11. */
export interface ServerInfo {
  name: string;
  description: string;
  icon?: string;
  pubkey?: string;
  url: string;
  relays: string[];
  software: "sepal";
  version: string;
  supported_nips: number[];
  supported_buds: number[];
  terms_of_service?: string;
  /** The form by which anyone can report a file. */
  report_url: string;
  /** Where the server sells space. */
  payments_url?: string;
  fees?: { subscription: { amount: number; unit: "msats"; period: number }[] };
  limitation: {
    uploads: "signed" | "allowed" | "follows" | "anonymous" | "off";
    list: "owner" | "public" | "off";
    auth_required: false;
    restricted_writes: boolean;
    max_upload_size: number;
    size_rules: SizeRule[];
    refuses_location: boolean | "uploads";
    quota: number | null;
    types: string[];
    retention: { pattern: string; seconds: number | null }[];
  };
}

/** What the server sells. The first three are from Blossom's pull request 76. */
export interface Offer {
  unit: "GBSpace";
  interval: { day: number };
  cost: { currency: "BTC"; amount: number };
  smallest: Order;
  /** What retention does to uploads all the same. */
  notice?: string;
  zaps_to?: string;
}

/** One key's space, in GB. */
export interface OwnSpace {
  pubkey: string;
  quota: { used: number; total: number | null; unit: "GBSpace" };
  free_quota: number | null;
  /** When the total next falls, and by how much. */
  expires: number | null;
  expiring: number;
  /** What zaps have bought that waits for room. */
  waiting: number;
}

export type InvoiceState = "open" | "paid" | "expired";
