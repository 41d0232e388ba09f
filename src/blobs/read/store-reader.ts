import { batched } from "../../base/batch.ts";
import { Refusal } from "../../base/errors.ts";
import type { Sha256 } from "../../base/ids.ts";
import { SingleFlight } from "../../base/single-flight.ts";
import { HEAD_SIZE } from "../../store/measure.ts";
import { type ByteRange, type Chunks, MissingBytes } from "../../store/store.ts";
import { examineOnce } from "../../store/whole.ts";
import type { StoredBlob } from "../blob.ts";
import { gather, openChecked } from "./checked.ts";
import {
  type BlobHealth,
  type Checksummed,
  checkAndLog,
  type IntegrityDependencies,
  recordChecksums,
} from "./integrity.ts";

/** Reads what the store really holds, past every cache, and records the damage and the checksums that it finds. */
export class StoreReader {
  readonly #deps: IntegrityDependencies;
  readonly #checks = new SingleFlight<BlobHealth>();
  readonly #record = batched(async (found: Checksummed[]) => {
    await recordChecksums(this.#deps.catalogue, found);
    return found;
  });

  constructor(deps: IntegrityDependencies) {
    this.#deps = deps;
  }

  open(blob: StoredBlob, range?: ByteRange): Promise<Chunks> {
    return openChecked(blob, range, {
      open: (widened) =>
        this.#deps.store.open(blob.sha256, widened).catch((error: unknown) => {
          throw error instanceof MissingBytes ? this.#damaged(blob) : error;
        }),
      onFault: () => this.#damaged(blob),
      onChecksums: (checksums) => this.noteChecksums(blob.sha256, checksums),
    });
  }

  /** Hashes all of a stored blob. */
  async isWhole(sha256: Sha256): Promise<boolean> {
    return (await this.#checks.run(sha256, () => checkAndLog(this.#deps, sha256, examineOnce))) === "whole";
  }

  /** Records them in the background. If that fails, the next whole read finds them again. */
  noteChecksums(sha256: Sha256, checksums: Buffer): void {
    this.#record({ sha256, checksums }).catch(() => {});
  }

  /** The first bytes, from which a type can be told. */
  async head(blob: StoredBlob): Promise<Buffer> {
    const length = Math.min(blob.size, HEAD_SIZE);
    return gather(await this.open(blob, length > 0 ? { start: 0, end: length - 1 } : undefined), length);
  }

  #damaged(blob: StoredBlob): Refusal {
    // The blob may only have been deleted under us, so it takes a proper check to call it damaged. If that fails, the next read asks again.
    this.isWhole(blob.sha256).catch(() => {});
    return new Unreadable(`the stored bytes of ${blob.sha256} are missing or wrong`);
  }
}

export class Unreadable extends Refusal {
  constructor(why: string) {
    super("unavailable", "This blob cannot be read just now.", { cause: new Error(why) });
  }
}
