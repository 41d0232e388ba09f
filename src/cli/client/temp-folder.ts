import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { STOP_SIGNALS } from "../terminal.ts";

/** A private folder for a command's own files, which goes when it is disposed of, and on Ctrl-C. */
export class TempFolder implements Disposable {
  readonly #parent: string;
  readonly #stopping = new AbortController();
  #dir: string | undefined;
  #count = 0;

  constructor(parent = tmpdir()) {
    this.#parent = parent;
  }

  /** Aborts before the folder goes, so that nothing still writes there. */
  get signal(): AbortSignal {
    return this.#stopping.signal;
  }

  /** A name that is not yet in use. The folder is made for the first. */
  newPath(): string {
    if (!this.#dir) {
      this.#dir = mkdtempSync(join(this.#parent, ".sepal-"));
      for (const name of STOP_SIGNALS) process.on(name, this.#onSignal);
    }
    return join(this.#dir, String(this.#count++));
  }

  [Symbol.dispose](): void {
    for (const name of STOP_SIGNALS) process.off(name, this.#onSignal);
    this.#stopping.abort();
    if (this.#dir) rmSync(this.#dir, { recursive: true, force: true, maxRetries: 3 });
  }

  readonly #onSignal = (name: NodeJS.Signals): void => {
    this[Symbol.dispose]();
    // By the signal itself, so that a shell's loop stops too.
    process.kill(process.pid, name);
  };
}
