import { MiB } from "../../base/units.ts";

const MAX_LENT = 32 * MiB;

/** Bytes that a reply holds. Disposing of it says that they have been sent. */
export interface Loan extends Disposable {
  readonly body: Buffer | Promise<Buffer>;
}

/**
 * Bounds the cached bytes that replies hold. The cache's own limit cannot: a slow client keeps its bytes in memory long after
 * the cache has let them go.
 */
export class Loans {
  readonly #lent = new Map<string, { body: Loan["body"]; holders: number }>();
  #size = 0;

  /** All who hold the same key share one copy. It gives nothing when too much is lent already. */
  take(key: string, size: number, load: () => Loan["body"]): Loan | undefined {
    let lent = this.#lent.get(key);
    if (!lent) {
      if (this.#size + size > MAX_LENT) return undefined;
      lent = { body: load(), holders: 0 };
      this.#lent.set(key, lent);
      this.#size += size;
    }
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
}
