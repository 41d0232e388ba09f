import { LRUCache } from "lru-cache";
import { Tinypool } from "tinypool";
import { packageFile } from "../base/package.ts";
import { hasRightSignature, type Signed } from "./signature.ts";

const MAX_REMEMBERED = 1000;
/** Tokens that come closer together than this would take a noticeable part of the event loop. */
const BURST_MS = 10;
const IDLE_MS = 60_000;

/** Checks tokens' signatures, which is a quarter of the work of a small upload. In a burst, a thread of its own does that. */
export class Signatures {
  /** One token may serve a question, a file and all its parts, or a whole site's files. */
  readonly #right = new LRUCache<string, true>({ max: MAX_REMEMBERED });
  readonly #thread = new Tinypool({
    filename: packageFile("dist/nostr/signature.js"),
    name: "hasRightSignature",
    minThreads: 0,
    maxThreads: 1,
    concurrentTasksPerWorker: Number.MAX_SAFE_INTEGER,
    idleTimeout: IDLE_MS,
    // A host program's own flags, such as --eval, would stop the thread from starting.
    execArgv: [],
  });
  #lastAt = Number.NEGATIVE_INFINITY;

  /** The id must have been checked. It covers the key and all else but the signature. */
  async isRight({ id, pubkey, sig }: Signed): Promise<boolean> {
    if (this.#right.get(id + sig)) return true;
    const isBurst = performance.now() - this.#lastAt < BURST_MS;
    this.#lastAt = performance.now();
    const signed = { id, pubkey, sig };
    // The thread may fail to start, as when descriptors have run out.
    const verdict: boolean | undefined = isBurst ? await this.#thread.run(signed).catch(() => {}) : undefined;
    const isRight = verdict ?? hasRightSignature(signed);
    if (isRight) this.#right.set(id + sig, true);
    return isRight;
  }

  close(): Promise<void> {
    return this.#thread.destroy();
  }
}
