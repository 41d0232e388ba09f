import { setTimeout as sleep } from "node:timers/promises";
import type { ProgressListener } from "../../base/progress.ts";
import { Progress, printNotice, printSafely, STOP_SIGNALS } from "../terminal.ts";

/** How long an interrupted job has to come to its next step and clear up, before its parts are closed under it. */
const GRACE_MS = 3000;

export type Job<Parts, T> = (parts: Parts, listener: ProgressListener) => Promise<T>;

/**
 * Runs a job on the parts that `lend` opens and closes, with its progress on the terminal and its problems in the
 * output. After Ctrl-C the parts are still closed, the embedded Postgres among them, and then the process ends.
 */
export async function runJob<Parts, T>(
  lend: (use: (parts: Parts) => Promise<T>) => Promise<T>,
  job: Job<Parts, T>,
): Promise<T> {
  const interrupt = new AbortController();
  const { signal } = interrupt;
  const onSignal = (name: NodeJS.Signals): void => interrupt.abort(name);
  const overdue = new Promise<never>((_, reject) =>
    signal.addEventListener("abort", () => sleep(GRACE_MS).then(() => reject(signal.reason))),
  );
  overdue.catch(() => {});
  for (const name of STOP_SIGNALS) process.on(name, onSignal);
  try {
    using progress = new Progress();
    const listener: ProgressListener = {
      onProgress(text) {
        signal.throwIfAborted();
        progress.show(text);
      },
      onProblem: printSafely,
    };
    return await lend((parts) => {
      signal.throwIfAborted();
      return Promise.race([job(parts, listener), overdue]);
    });
  } finally {
    for (const name of STOP_SIGNALS) process.off(name, onSignal);
    if (signal.aborted) {
      printNotice("Interrupted. What was done so far is kept, and the command can be run again.");
      // By the signal itself, so that a shell's loop stops too.
      process.kill(process.pid, signal.reason);
    }
  }
}
