import { LRUCache } from "lru-cache";
import { threadFor } from "../base/thread.ts";
import { hasRightSignature, type Signed } from "./signature.ts";

const MAX_REMEMBERED = 1000;
/** Tokens that come closer together than this would take a noticeable part of the event loop. */
const BURST_MS = 10;
const IDLE_MS = 60_000;

/** Checks tokens' signatures, which is a quarter of the work of a small upload. In a burst, a thread of its own does that. */
export class Signatures {
  /** One token may serve a question, a file and all its parts, or a whole site's files. */
  readonly #right = new LRUCache<string, true>({ max: MAX_REMEMBERED });
  readonly #thread = threadFor({
    file: "dist/nostr/signature.js",
    name: "hasRightSignature",
    atOnce: Number.MAX_SAFE_INTEGER,
    idleTimeout: IDLE_MS,
  });
  #lastAt = Number.NEGATIVE_INFINITY;

  /** The id must have been checked. It covers the key and all else but the signature. */
  async isRight({ id, pubkey, sig }: Signed): Promise<boolean> {
    if (this.#right.get(id + sig)) return true;
    const isBurst = performance.now() - this.#lastAt < BURST_MS;
    this.#lastAt = performance.now();
    const signed = { id, pubkey, sig };
    // A call is queued only while the thread starts. Others do not wait for that, and it may fail.
    const isForThread = isBurst && this.#thread.queueSize === 0;
    const verdict: boolean | undefined = isForThread
      ? await this.#thread.run(signed).catch(() => {})
      : undefined;
    const isRight = verdict ?? hasRightSignature(signed);
    if (isRight) this.#right.set(id + sig, true);
    return isRight;
  }

  close(): Promise<void> {
    return this.#thread.destroy();
  }
}
