import { MiB } from "../../base/units.ts";
import type { ListedBlob } from "../copier.ts";
import type { Snapshot } from "./snapshot.ts";

const PASS_MS = 30 * 86_400_000;
/** However soon a run follows the last, it goes on until it has checked this many blobs or bytes. */
const LEAST = { blobs: 32, bytes: 64 * MiB };

/** Chooses which of a backup's blobs one run hashes, so that runs at any pace come round to each in about 30 days. */
export class SpotCheck {
  readonly #after: string;
  readonly #share: number;
  readonly #taken = { blobs: 0, bytes: 0, last: "" };
  #hasLeftSome = false;

  constructor(previous: Snapshot | undefined, now: string, isFull: boolean) {
    const fraction = previous ? (Date.parse(now) - Date.parse(previous.created)) / PASS_MS : 0;
    const takesAll = isFull || fraction >= 1;
    this.#after = takesAll ? "" : (previous?.checkedTo ?? "");
    this.#share = takesAll ? Number.POSITIVE_INFINITY : fraction * (previous?.blobs ?? 0);
  }

  /** Where the next run is to go on from. */
  get checkedTo(): string {
    return this.#hasLeftSome ? this.#taken.last : "";
  }

  /** It must be asked in order of hash. */
  takes({ sha256, size }: ListedBlob): boolean {
    if (sha256 <= this.#after) return false;
    const { blobs, bytes } = this.#taken;
    this.#hasLeftSome = blobs >= this.#share && (blobs >= LEAST.blobs || bytes >= LEAST.bytes);
    if (!this.#hasLeftSome)
      Object.assign(this.#taken, { blobs: blobs + 1, bytes: bytes + size, last: sha256 });
    return !this.#hasLeftSome;
  }
}
