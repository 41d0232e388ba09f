import { MiB } from "../../base/units.ts";

const MAX_LENT = 32 * MiB;

/** Bytes that a reply holds. Disposing of it says that they have been sent. */
export interface Loan extends Disposable {
  readonly body: Buffer | Promise<Buffer>;
}

interface Lent {
  body: Loan["body"];
  holders: number;
}

/**
 * Bounds the cached bytes that replies hold. The cache's own limit cannot: a slow client keeps its bytes in memory long after
 * the cache has let them go.
 */
export class Loans {
  readonly #lent = new Map<string, Lent>();
  #size = 0;

  /** All who hold the same key share one copy. It gives nothing when too much is lent already. */
  take(key: string, size: number, load: () => Loan["body"]): Loan | undefined {
    if (!this.#lent.has(key) && this.#size + size > MAX_LENT) return undefined;
    const lent = this.#lent.get(key) ?? this.#add(key, size, load());
    lent.holders++;
    return {
      body: lent.body,
      [Symbol.dispose]: () => {
        if (--lent.holders > 0) return;
        this.#lent.delete(key);
        this.#size -= size;
      },
    };
  }

  #add(key: string, size: number, body: Loan["body"]): Lent {
    const lent = { body, holders: 0 };
    // Later holders can then be answered at once. If it fails, the earlier ones hear of it.
    if (body instanceof Promise) body.then((bytes) => Object.assign(lent, { body: bytes })).catch(() => {});
    this.#lent.set(key, lent);
    this.#size += size;
    return lent;
  }
}
