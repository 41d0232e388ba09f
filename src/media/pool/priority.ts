import { readdirSync, writeFileSync } from "node:fs";
import { constants, getPriority, setPriority } from "node:os";
import { errorCode } from "../../base/errors.ts";

const LOWEST = constants.priority.PRIORITY_LOW;
/** Linux takes a group's priority from anyone but root only ten times a second, on the whole machine. */
const RETRY_MS = 110;

/**
 * The priority of a decoder, and of whatever it starts. Linux has two: each thread's, which cannot be raised again, and
 * that of the session's autogroup, which can. Where autogroups are in use, only the second counts against other programs.
 */
export class Priority {
  /** `restored` is as good as `normal` only where autogroups are in use, and nothing says reliably whether they are. */
  level: "normal" | "low" | "restored" = "normal";
  readonly #pid: number;
  readonly #isAlive: () => boolean;

  /** At any level, it is the first to be ended for memory. */
  constructor(pid: number, isAlive: () => boolean) {
    this.#pid = pid;
    this.#isAlive = isAlive;
    attempt(() => writeFileSync(`/proc/${pid}/oom_score_adj`, "1000"));
  }

  lower(): void {
    if (this.level === "low" || getPriority() === LOWEST || !this.#isAlive()) return;
    this.level = "low";
    attempt(() => setPriority(this.#pid, LOWEST));
    // Later threads inherit it.
    attempt(() => {
      for (const thread of readdirSync(`/proc/${this.#pid}/task`))
        attempt(() => setPriority(Number(thread), LOWEST));
    });
    this.#setGroup();
  }

  restore(): void {
    if (this.level !== "low") return;
    this.level = "restored";
    this.#setGroup();
  }

  /** A low group is as far below the server's as its threads are. */
  #setGroup(): void {
    if (!this.#isAlive()) return;
    const nice = this.level === "low" ? Math.min(LOWEST, LOWEST - getPriority()) : 0;
    try {
      writeFileSync(`/proc/${this.#pid}/autogroup`, String(nice), { flag: "r+" });
    } catch (error) {
      if (errorCode(error) === "EAGAIN") setTimeout(() => this.#setGroup(), RETRY_MS).unref();
    }
  }
}

/** A container may forbid any of this, and only Linux has /proc. Decoding works without it. */
function attempt(change: () => void): void {
  try {
    change();
  } catch {
    // It stays as it was.
  }
}
