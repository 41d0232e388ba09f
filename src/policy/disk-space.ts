import { statfs } from "node:fs/promises";
import { type Address, subscriberOf } from "../base/address.ts";
import { batched } from "../base/batch.ts";
import { Refusal } from "../base/errors.ts";
import { MiB } from "../base/units.ts";

/** Disk space promised to one piece of work. Disposing of it takes the promise back. */
export interface Reservation extends Disposable {
  /** Promises room for this many more bytes, in place of any earlier promise, or refuses. */
  expect(bytes: number): Promise<void>;
  wrote(bytes: number): void;
}

/** A promise that is not renewed lapses, so that announcing a large file and then trickling holds no room. */
const PROMISE_LIFETIME_MS = 30_000;
/** The last measurement serves again while it is this fresh and leaves more room than could have been filled since. */
const FRESH_MS = 200;
const MARGIN = 1024 * MiB;
const FULL_BELOW = 80 * MiB;
/** Of the room that a cache gives back, others' promises may take half. */
const MAX_RECALLS = 8;

/** Keeps some of the disk free, counting what uploads in flight have yet to write. */
export class DiskSpace {
  readonly #folders: string[];
  readonly #minFree: number;
  readonly #free: (_: undefined) => Promise<number>;
  #promised = 0;
  readonly #promisedTo = new Map<string, number>();
  #latest = { free: 0, at: 0 };
  #giveBack: ((bytes: number) => Promise<boolean>) | undefined;

  /** The folders may be on different disks. The fullest counts. */
  constructor(folders: string[], minFree: number) {
    this.#folders = folders;
    this.#minFree = minFree;
    this.#free = batched(async (callers) => {
      const { free } = await this.measure();
      this.#latest = { free, at: performance.now() };
      return callers.map(() => free);
    });
  }

  /** In bytes. `room` is what uploads may still take. */
  async measure(): Promise<Record<"size" | "free" | "room", number>> {
    const disks = await Promise.all(this.#folders.map((folder) => statfs(folder)));
    const { blocks, bavail, bsize } = disks.reduce((a, b) =>
      b.bavail * b.bsize < a.bavail * a.bsize ? b : a,
    );
    return { size: blocks * bsize, free: bavail * bsize, room: bavail * bsize - this.#minFree };
  }

  /** Whether the disk is so full that less than the minimum is free, and little else can be written either. */
  async isFull(): Promise<boolean> {
    return (await this.#free(undefined)) < Math.max(MiB, Math.min(this.#minFree, FULL_BELOW));
  }

  /** What uploads may still take, apart from what a cache would give back. */
  async room(): Promise<number> {
    return (await this.#free(undefined)) - this.#minFree;
  }

  /** The room that is left for a cache which holds so much already. It is negative when the cache must give some back. */
  async spare(held: number): Promise<number> {
    const room = await this.room();
    return room - countedOf(this.#promised, room + held);
  }

  /** For a cache that fills the spare room. Before anything is refused, it is asked for some back, and says if it gave any. */
  borrow(giveBack: (bytes: number) => Promise<boolean>): void {
    this.#giveBack = giveBack;
  }

  /** For work that someone at an address has asked for, or for the server's own. */
  reserve(address?: Address): Reservation {
    const holder = address ? subscriberOf(address) : "";
    let remaining = 0;
    let lapse: NodeJS.Timeout | undefined;
    const promise = (bytes: number): void => {
      const theirs = (this.#promisedTo.get(holder) ?? 0) + bytes - remaining;
      if (theirs > 0) this.#promisedTo.set(holder, theirs);
      else this.#promisedTo.delete(holder);
      this.#promised += bytes - remaining;
      remaining = bytes;
    };
    const lackFor = (bytes: number, free: number): number => {
      const room = free - this.#minFree;
      const theirs = this.#promisedTo.get(holder) ?? 0;
      return countedOf(this.#promised - theirs, room) + theirs - remaining + bytes - room;
    };
    return {
      expect: async (bytes) => {
        const isRoomy =
          performance.now() - this.#latest.at < FRESH_MS &&
          this.#latest.free - this.#promised - bytes > this.#minFree + MARGIN;
        let lack = lackFor(bytes, isRoomy ? this.#latest.free : await this.#free(undefined));
        for (let tries = 0; lack > 0 && tries < MAX_RECALLS && this.#giveBack; tries++) {
          const gaveAny = await this.#giveBack(lack).catch(() => false);
          // Another process may have freed it, if this one found nothing to.
          lack = lackFor(bytes, await this.#free(undefined));
          if (!gaveAny) break;
        }
        if (lack > 0) throw new Refusal("no-space", "The server's disk is too full to take this.");
        promise(bytes);
        clearTimeout(lapse);
        lapse = setTimeout(promise, PROMISE_LIFETIME_MS, 0);
      },
      wrote: (bytes) => promise(Math.max(0, remaining - bytes)),
      [Symbol.dispose]: () => {
        clearTimeout(lapse);
        promise(0);
      },
    };
  }
}

/** Announcing a file costs nothing, so others' announcements take half of the room at most. */
function countedOf(promised: number, room: number): number {
  return Math.min(promised, Math.max(room, 0) / 2);
}
