import { Refusal } from "../../base/errors.ts";
import { SingleFlight } from "../../base/single-flight.ts";
import { HEAD_SIZE } from "../../store/spool.ts";
import { type ByteRange, type Chunks, MissingBytes } from "../../store/store.ts";
import type { StoredBlob } from "../blob.ts";
import { checked, gather } from "./checked.ts";
import { checkAndLog, type IntegrityDependencies } from "./integrity.ts";

/** Reads what the store really holds, past every cache, and records the damage that it finds. */
export class StoreReader {
  readonly #deps: IntegrityDependencies;
  readonly #checks = new SingleFlight<void>();

  constructor(deps: IntegrityDependencies) {
    this.#deps = deps;
  }

  async open(blob: StoredBlob, range?: ByteRange): Promise<Chunks> {
    const chunks = await this.#deps.store.open(blob.sha256, range).catch((error: unknown) => {
      throw error instanceof MissingBytes ? this.#damaged(blob) : error;
    });
    return checked(blob, range, chunks, () => this.#damaged(blob));
  }

  /** The first bytes, from which a type can be told. */
  async head(blob: StoredBlob): Promise<Buffer> {
    const length = Math.min(blob.size, HEAD_SIZE);
    return gather(await this.open(blob, length > 0 ? { start: 0, end: length - 1 } : undefined), length);
  }

  #damaged(blob: StoredBlob): Refusal {
    // The blob may only have been deleted under us, so it takes a proper check to call it damaged. If that fails, the next read asks again.
    this.#checks.run(blob.sha256, () => checkAndLog(this.#deps, blob.sha256)).catch(() => {});
    return new Unreadable(`the stored bytes of ${blob.sha256} are missing or wrong`);
  }
}

export class Unreadable extends Refusal {
  constructor(why: string) {
    super("unavailable", "This blob cannot be read just now.", { cause: new Error(why) });
  }
}
