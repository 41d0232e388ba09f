import { setTimeout as sleep } from "node:timers/promises";
import type { Log } from "./log.ts";

/** One round of a background task. It answers `true` when more work is waiting, to go again at once. */
export type Round = (stopping: AbortSignal) => Promise<unknown>;

export interface Task {
  name: string;
  pause: number;
  round: Round;
}

/** Runs `round` now and again after each pause, until the function that it returns is called. */
export function repeat(name: string, pause: number, log: Log, round: Round): () => Promise<void> {
  const stop = new AbortController();

  async function loop(): Promise<void> {
    let failing = false;
    while (!stop.signal.aborted) {
      let more = false;
      try {
        more = (await round(stop.signal)) === true;
        if (failing) log.info(`${name} works again`);
        failing = false;
      } catch (err) {
        // An outage is worth one line, not one per round.
        if (!failing && !stop.signal.aborted) log.warn({ err }, `${name} failed and will be tried again`);
        failing = true;
      }
      await sleep(more ? 0 : pause, undefined, { signal: stop.signal }).catch(() => {});
    }
  }

  const done = loop();
  return () => {
    stop.abort();
    return done;
  };
}

/** Runs `round` once in the background. The function that it returns stops it, and waits for it. */
export function once(name: string, log: Log, round: Round): () => Promise<unknown> {
  const stop = new AbortController();
  const done = round(stop.signal).catch((err: unknown) => log.warn({ err }, `${name} failed`));
  return () => {
    stop.abort();
    return done;
  };
}
