import { LRUCache } from "lru-cache";
import { KiB } from "../../base/units.ts";
import type { Job } from "./job.ts";

const MAX_WAITING = 128;
/** Such as an avatar or a thumbnail, which goes before the same sender's photos. */
const SMALL_FILE = 256 * KiB;
/** Whoever is forgotten has not had a turn for a long while, and so is treated just as well. */
const MAX_REMEMBERED = 2000;

/** Addresses take turns, and so do the keys at each. Keys alone would not do, since anyone has as many as they like. */
export class FairQueue<T extends { job: Job }> {
  /** Oldest first. */
  readonly #waiting = new Set<T>();
  readonly #lastTurns = new LRUCache<string, number>({ max: MAX_REMEMBERED });
  #turns = 0;

  /** When the queue is full it gives the entry to turn away: the newest of whoever has most waiting. Quick jobs are never that. */
  add(entry: T): T | undefined {
    this.#waiting.add(entry);
    const normal = [...this.#waiting].filter(({ job }) => job.lane === "normal");
    if (normal.length <= MAX_WAITING) return undefined;
    return largestGroup(largestGroup(normal, addressOf), senderOf).at(-1);
  }

  [Symbol.iterator](): Iterator<T> {
    return this.#waiting.values();
  }

  remove(entry: T): void {
    this.#waiting.delete(entry);
  }

  /** Takes the entry whose turn it is, of those that may start now. */
  take(mayStart: (entry: T) => boolean): T | undefined {
    const [next] = [...this.#waiting].filter(mayStart).sort((a, b) => this.#compare(a.job, b.job));
    if (!next) return undefined;
    this.#waiting.delete(next);
    this.#turns++;
    for (const name of [addressOf(next.job), senderOf(next.job)]) this.#lastTurns.set(name, this.#turns);
    return next;
  }

  #compare(a: Job, b: Job): number {
    const by = (rank: (job: Job) => number | boolean): number => Number(rank(a)) - Number(rank(b));
    return (
      by(({ lane }) => lane !== "quick") ||
      by((job) => this.#lastTurns.peek(addressOf(job)) ?? 0) ||
      by((job) => this.#lastTurns.peek(senderOf(job)) ?? 0) ||
      by(({ size }) => size > SMALL_FILE)
    );
  }
}

function addressOf({ sender }: Job): string {
  return sender.address ?? "";
}

export function senderOf(job: Job): string {
  return `${addressOf(job)} ${job.sender.pubkey ?? ""}`;
}

function largestGroup<T extends { job: Job }>(entries: T[], nameOf: (job: Job) => string): T[] {
  const groups = new Map<string, T[]>();
  for (const entry of entries)
    groups.set(nameOf(entry.job), [...(groups.get(nameOf(entry.job)) ?? []), entry]);
  // Of equals, the latest comer gives way.
  return [...groups.values()].reduce((most, group) => (group.length >= most.length ? group : most));
}
