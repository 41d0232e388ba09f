/** Limits how long another party may stay silent, without limiting how long it takes while it makes progress. */
export class IdleTimeout {
  readonly #limit: number;
  readonly #controller = new AbortController();
  #timer: NodeJS.Timeout | undefined;

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** Aborts when the limit passes. */
  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** Counts only while it waits for `work`, so that a slow consumer is not blamed on the other party. */
  during<T>(work: Promise<T>): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      this.#timer = setTimeout(() => {
        const error = Object.assign(new Error(`no answer for ${this.#limit / 1000} s`), {
          code: "ETIMEDOUT",
        });
        reject(error);
        this.abort(error);
      }, this.#limit);
      work.then(resolve, reject);
    }).finally(() => {
      clearTimeout(this.#timer);
      this.#timer = undefined;
    });
  }

  progress(): void {
    this.#timer?.refresh();
  }

  abort(reason: unknown): void {
    this.#controller.abort(reason);
  }
}
