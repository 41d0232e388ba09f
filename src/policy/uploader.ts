import type { Address } from "../base/address.ts";
import type { Pubkey } from "../base/ids.ts";

/** Someone who sends, or deletes, a file. */
export interface Uploader {
  pubkey: Pubkey;
  address?: Address;
  /** The operator's own commands obey only bans and the limit on free disk. */
  isOperator?: boolean;
  /** Aborts when they have left. */
  signal?: AbortSignal;
  /** When their request arrived, by this process's `performance.now()`. */
  arrivedAt?: number;
  /** The same moment as a Unix time by the database's clock, which all nodes share. Admission fills it in. */
  since?: number;
}
