import { type Address, subscriberOf } from "../base/address.ts";
import { Refusal } from "../base/errors.ts";
import { NOBODY, type Pubkey, type Sha256 } from "../base/ids.ts";
import { MiB } from "../base/units.ts";
import { MAX_IMAGE_FILE } from "../media/image/formats.ts";
import { describeQuota, OverQuota, type QuotaState, reservedBy } from "./over-quota.ts";

/** A site is deployed with some tens at once, and an address may be a whole office's. */
const MAX_OPEN = { key: 200, address: 400 };
/** Of a key's files that are to be optimised: a first few bytes that may shrink to nothing, and by how much the rest may. */
const SHRINKING = { wholly: 32 * MiB, rest: 0.95 };

/** What is known of an upload when it is admitted. */
export interface UploadInfo extends QuotaState {
  pubkey: Pubkey;
  address?: Address;
  sha256?: Sha256;
  /** What gets stored may be a smaller copy. */
  mayShrink?: boolean;
  /** The key may own the file already, and would then not be charged again. */
  mayBeOwned: boolean;
  /** It belongs to an upload in parts, whose whole length the quota covers already. */
  isReserved: boolean;
}

/** One upload's place among those in flight. Disposing of it gives that up. */
export interface Slot extends Disposable {
  /** Counts this many bytes in all against the quota, or refuses. */
  grow(bytes: number): void;
  /** Stops counting the bytes, for an upload that is about to be charged for them. */
  settle(): void;
}

interface Entry extends UploadInfo {
  bytes: number;
}

/** The uploads that this process has admitted and not finished. Their bytes lie in the spool, so they are not free. */
export class InFlight {
  /** In order of arrival. */
  readonly #byKey = new Map<Pubkey, Set<Entry>>();
  readonly #byAddress = new Map<string, number>();

  /** Takes a place for an upload of some declared size, or refuses. */
  open(info: UploadInfo, size: number): Slot {
    const { pubkey } = info;
    const entries = this.#byKey.get(pubkey) ?? new Set();
    const subscriber = info.address && subscriberOf(info.address);
    // Unsigned uploads are many people's.
    if (pubkey !== NOBODY && entries.size >= MAX_OPEN.key) throw tooMany("key");
    if (subscriber && (this.#byAddress.get(subscriber) ?? 0) >= MAX_OPEN.address) throw tooMany("address");

    const entry = { ...info, bytes: 0 };
    this.#byKey.set(pubkey, entries.add(entry));
    this.#countAddress(subscriber, 1);
    const slot: Slot = {
      grow: (bytes) => grow(entries, entry, bytes),
      settle: () => {
        entry.bytes = 0;
      },
      [Symbol.dispose]: () => {
        if (!entries.delete(entry)) return;
        if (entries.size === 0) this.#byKey.delete(pubkey);
        this.#countAddress(subscriber, -1);
      },
    };
    try {
      slot.grow(size);
    } catch (error) {
      slot[Symbol.dispose]();
      throw error;
    }
    return slot;
  }

  #countAddress(subscriber: string | undefined, change: number): void {
    if (subscriber === undefined) return;
    const count = (this.#byAddress.get(subscriber) ?? 0) + change;
    if (count > 0) this.#byAddress.set(subscriber, count);
    else this.#byAddress.delete(subscriber);
  }
}

function grow(entries: Set<Entry>, entry: Entry, bytes: number): void {
  const { pubkey, used, quota, unfinished, bytes: before } = entry;
  if (bytes <= before) return;
  entry.bytes = bytes;
  if (!Number.isFinite(quota)) return;
  const [charge, room] = [toBeCharged(entries, entry), quota - used - reservedBy(unfinished)];
  if (charge <= Math.max(0, room)) return;
  entry.bytes = before;
  const others = [...entries].reduce(
    (sum, other) => sum + (other === entry || other.isReserved ? 0 : other.bytes),
    0,
  );
  throw new OverQuota(describeQuota(entry, others), { pubkey, bytes: Math.max(charge, bytes) - room });
}

/** The least that a key's uploads are likely to cost it. Each allowance has a bound, and so have the bytes behind it. */
function toBeCharged(entries: Set<Entry>, { used, quota }: UploadInfo): number {
  const left = { retried: quota, owned: used, wholly: SHRINKING.wholly, shrinking: MAX_IMAGE_FILE };
  const allow = (kind: keyof typeof left, bytes: number): number => {
    const allowed = Math.min(left[kind], bytes);
    left[kind] -= allowed;
    return allowed;
  };
  const hashes = new Set<Sha256>();
  let total = 0;
  for (const entry of entries) {
    let { bytes } = entry;
    // An app that has lost its connection sends the file again before the server knows.
    if (entry.isReserved || (entry.sha256 && hashes.has(entry.sha256))) bytes -= allow("retried", bytes);
    if (entry.sha256) hashes.add(entry.sha256);
    if (entry.mayShrink && entry.bytes <= MAX_IMAGE_FILE) {
      bytes -= allow("wholly", bytes);
      bytes -= allow("shrinking", bytes * SHRINKING.rest);
    }
    total += bytes - (entry.mayBeOwned ? allow("owned", bytes) : 0);
  }
  return total;
}

function tooMany(of: keyof typeof MAX_OPEN): Refusal {
  return new Refusal(
    "rate-limited",
    `This ${of} has reached the limit of ${MAX_OPEN[of]} uploads at once. Try again when some have ended.`,
    { retryAfter: 5 },
  );
}
