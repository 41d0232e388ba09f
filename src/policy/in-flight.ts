import { type Address, subscriberOf } from "../base/address.ts";
import { Refusal } from "../base/errors.ts";
import { NOBODY, type Pubkey, type Sha256 } from "../base/ids.ts";
import { formatBytes } from "../base/units.ts";
import { MAX_IMAGE_FILE } from "../media/image/source.ts";

/** A site is deployed with some tens at once, and an address may be a whole office's. */
const MAX_OPEN = { key: 200, address: 400 };
/** A photo is taken to come out at a twentieth of its size. */
const SHRINKS_BY = 0.95;
/** An app that has lost its connection sends the file again before the server knows. */
const TRIES_AS_ONE = 3;

/** What is known of an upload when it is admitted. */
export interface Intent {
  pubkey: Pubkey;
  address?: Address;
  sha256?: Sha256;
  /** What gets stored may be a smaller copy. */
  mayShrink?: boolean;
  /** The key may own the file already, and would then not be charged again. */
  mayBeOwned: boolean;
  used: number;
  quota: number;
}

/** One upload's place among those in flight. Disposing of it gives that up. */
export interface Hold extends Disposable {
  /** Counts this many bytes in all against the quota, or refuses. */
  grow(bytes: number): void;
  /** Stops counting the bytes, for an upload that is about to be charged for them. */
  settle(): void;
}

interface Entry extends Intent {
  bytes: number;
}

/** The uploads that this process has admitted and not finished. Their bytes lie in the spool, so they are not free. */
export class InFlight {
  /** In order of arrival. */
  readonly #byKey = new Map<Pubkey, Set<Entry>>();
  readonly #byAddress = new Map<string, number>();

  /** Takes a place for an upload of some declared size, or refuses. */
  open(intent: Intent, size: number): Hold {
    const { pubkey } = intent;
    const entries = this.#byKey.get(pubkey) ?? new Set();
    const subscriber = intent.address && subscriberOf(intent.address);
    // Unsigned uploads are many people's.
    if (pubkey !== NOBODY && entries.size >= MAX_OPEN.key) throw tooMany("key");
    if (subscriber && (this.#byAddress.get(subscriber) ?? 0) >= MAX_OPEN.address) throw tooMany("address");

    const entry = { ...intent, bytes: 0 };
    this.#byKey.set(pubkey, entries.add(entry));
    this.#countAddress(subscriber, 1);
    const hold: Hold = {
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
      hold.grow(size);
    } catch (error) {
      hold[Symbol.dispose]();
      throw error;
    }
    return hold;
  }

  #countAddress(subscriber: string | undefined, change: number): void {
    if (subscriber === undefined) return;
    const count = (this.#byAddress.get(subscriber) ?? 0) + change;
    if (count > 0) this.#byAddress.set(subscriber, count);
    else this.#byAddress.delete(subscriber);
  }
}

function grow(entries: Set<Entry>, entry: Entry, bytes: number): void {
  const { used, quota, bytes: before } = entry;
  if (bytes <= before) return;
  entry.bytes = bytes;
  if (Number.isFinite(quota) && toBeCharged(entries, used) > Math.max(0, quota - used)) {
    entry.bytes = before;
    throw overQuota(
      used,
      quota,
      [...entries].reduce((sum, other) => sum + (other === entry ? 0 : other.bytes), 0),
    );
  }
}

/** The least that a key's uploads are likely to cost it. Each allowance has a bound, and so have the bytes behind it. */
function toBeCharged(entries: Set<Entry>, used: number): number {
  const tries = new Map<Sha256 | Entry, Entry[]>();
  for (const entry of entries) {
    const same = entry.sha256 && tries.get(entry.sha256);
    if (same && same.length < TRIES_AS_ONE) same.push(entry);
    else tries.set(same || !entry.sha256 ? entry : entry.sha256, [entry]);
  }
  const left = { shrinking: MAX_IMAGE_FILE, owned: used };
  let total = 0;
  for (const same of tries.values()) {
    let { bytes, mayShrink, mayBeOwned } = same.reduce((a, b) => (b.bytes > a.bytes ? b : a));
    if (mayShrink && bytes <= MAX_IMAGE_FILE) {
      // An image can shrink to almost nothing, so the first gets the benefit of all doubt.
      const saved = Math.min(left.shrinking, left.shrinking === MAX_IMAGE_FILE ? bytes : bytes * SHRINKS_BY);
      left.shrinking -= saved;
      bytes -= saved;
    }
    const repeated = mayBeOwned ? Math.min(left.owned, bytes) : 0;
    left.owned -= repeated;
    total += bytes - repeated;
  }
  return total;
}

export function overQuota(used: number, quota: number, inFlight = 0): Refusal {
  const usage = `${formatBytes(used)} of ${formatBytes(quota)} is used`;
  const more = inFlight > 0 ? `, and ${formatBytes(inFlight)} more is being uploaded` : "";
  return new Refusal(
    "over-quota",
    `This file would exceed your quota: ${usage}${more}. Delete something to make room.`,
  );
}

function tooMany(of: keyof typeof MAX_OPEN): Refusal {
  return new Refusal(
    "rate-limited",
    `This ${of} has reached the limit of ${MAX_OPEN[of]} uploads at once. Try again when some have ended.`,
    { retryAfter: 5 },
  );
}
