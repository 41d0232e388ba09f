import { setTimeout as sleep } from "node:timers/promises";
import { batched } from "../../../base/batch.ts";
import { KiB } from "../../../base/units.ts";
import type { DiskSpace } from "../../../policy/disk-space.ts";
import type { CacheFolder } from "./folder.ts";

/** A trim leaves this share of the cache empty. No blob may take more, so that one video cannot push all else out. */
const SHARE = 1 / 8;
/** Each trim looks at every file. */
const MAX_FILES = 100_000;
/** While the disk has room, a download waits no longer for a trim. One of very many files may take seconds. */
const TRIM_WAIT_MS = 250;
const BLOCK = 4 * KiB;

/**
 * Keeps the disk cache within its size, and within what the disk can spare.
 *
 * Processes share no count. Each may fill its part of the room that a trim leaves, and must then trim again.
 */
export class CacheRoom {
  readonly #folder: CacheFolder;
  readonly #disk: DiskSpace;
  readonly #size: number;
  readonly #processes: number;
  /** Frees at least so many bytes if it can, and answers whether it freed any. */
  readonly #trim = batched(async (wanted: number[]) => {
    const hasFreed = await this.#trimNow(wanted);
    return wanted.map(() => hasFreed);
  });
  /** The size, or less on a disk that is short of room. */
  #capacity: number;
  /** What this process has added since its last trim began. */
  #added: number;
  #heldAfterTrim = 0;

  constructor(folder: CacheFolder, disk: DiskSpace, size: number, processes: number) {
    this.#folder = folder;
    this.#disk = disk;
    this.#size = size;
    this.#processes = processes;
    this.#capacity = size;
    // It knows nothing of the folder yet, so a trim is due.
    this.#added = this.#allowance;
    disk.borrow(async (bytes) => bytes <= size && this.#trim(bytes));
  }

  admits(size: number): boolean {
    return size > 0 && size <= this.#capacity * SHARE && this.#weightOf(size) < this.#capacity / 2;
  }

  /** Makes room for a draft that has just been started, which trims count at its full size. It may be evicted itself. */
  async makeFor(size: number): Promise<void> {
    this.#added += this.#weightOf(size);
    if (this.#added > (await this.#disk.spare(this.#heldAfterTrim))) await this.#trim(0);
    else if (this.#added > this.#allowance) await Promise.race([this.#trim(0), sleep(TRIM_WAIT_MS)]);
  }

  /** Trims before any download has to wait for it, and follows the disk as that fills and empties. */
  async tend(): Promise<void> {
    const spare = await this.#disk.spare(this.#heldAfterTrim);
    const mayGrow = this.#capacity < this.#size && this.#heldAfterTrim + spare > this.#capacity * (1 + SHARE);
    if (spare < 0 || mayGrow || this.#added > this.#allowance / 2) await this.#trim(0);
  }

  get #allowance(): number {
    return (this.#capacity * SHARE) / this.#processes;
  }

  #weightOf(size: number): number {
    return Math.ceil(Math.max(size, this.#size / MAX_FILES) / BLOCK) * BLOCK;
  }

  async #trimNow(wanted: number[]): Promise<boolean> {
    const counted = this.#added;
    const files = (await this.#folder.list()).sort((a, b) => b.usedAt - a.usedAt);
    const held = files.reduce((sum, { written }) => sum + written, 0);
    const spare = await this.#disk.spare(held);
    // Emptying the cache for an upload that would still not fit helps nobody.
    const needed = Math.max(0, ...wanted.filter((bytes) => bytes <= held));
    const available = held + (needed > 0 ? Math.min(spare, -needed) : spare);
    this.#capacity = Math.max(0, Math.min(this.#size, available));

    let [weight, freed] = [0, 0];
    for (const { name, size, written } of files) {
      weight += this.#weightOf(size);
      if (weight <= this.#capacity * (1 - SHARE)) continue;
      await this.#folder.remove(name);
      freed += written;
    }
    this.#added -= counted;
    this.#heldAfterTrim = held - freed;
    return freed > 0;
  }
}
