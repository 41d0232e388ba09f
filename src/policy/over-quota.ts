import { Refusal } from "../base/errors.ts";
import type { Pubkey } from "../base/ids.ts";
import { formatBytes, formatCount } from "../base/units.ts";
import type { UnfinishedUsage } from "./uploader-record.ts";

/** How many bytes more of quota would have let an upload in, and whose. */
export interface Shortfall {
  pubkey: Pubkey;
  bytes: number;
}

/** A refusal that a purchase could lift. */
export class OverQuota extends Refusal {
  readonly shortfall: Shortfall;

  constructor(message: string, shortfall: Shortfall) {
    super("over-quota", message);
    this.shortfall = shortfall;
  }
}

/** What lies in the way of an upload. */
export interface QuotaState {
  used: number;
  quota: number;
  /** The key's uploads in parts of other files. */
  unfinished: UnfinishedUsage[];
}

export function reservedBy(unfinished: UnfinishedUsage[]): number {
  return unfinished.reduce((sum, { size }) => sum + size, 0);
}

/** Says what takes the room, and how to get some back. */
export function describeQuota({ used, quota, unfinished }: QuotaState, inFlight = 0): string {
  const [largest] = unfinished.toSorted((a, b) => b.size - a.size);
  const usage = `${formatBytes(used)} of ${formatBytes(quota)} is used`;
  const reserved = `${formatBytes(reservedBy(unfinished))} is set aside for ${formatCount(unfinished.length, "unfinished upload")}`;
  const rest = largest
    ? `, and ${reserved}. Finish or cancel ${largest.sha256}, or wait a day.`
    : inFlight > 0
      ? `, and ${formatBytes(inFlight)} more is being uploaded. Wait for that, or delete something.`
      : used > 0
        ? ". Delete something to make room."
        : ".";
  return `This file would exceed your quota: ${usage}${rest}`;
}
