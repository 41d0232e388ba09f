import type { RunOptions } from "../ffmpeg.ts";

/** An encoder's first reports say little of its speed. */
const SETTLING_MS = 1500;
/** The speed varies along a recording, so only a clear miss is called early. */
const BENEFIT_OF_DOUBT = 0.8;

/** Follows a conversion that must end by a deadline, and stops it as soon as its speed shows that it will not. */
export function paced(length: number, deadline: number): RunOptions {
  const tooSlow = new AbortController();
  let first: { time: number; seconds: number } | undefined;
  return {
    timeLimit: deadline - performance.now(),
    signal: tooSlow.signal,
    onProgress(seconds) {
      const time = performance.now();
      if (seconds > 0) first ??= { time, seconds };
      if (!first || time - first.time < SETTLING_MS) return;
      const toGo = ((length - seconds) * (time - first.time)) / (seconds - first.seconds);
      if (time + BENEFIT_OF_DOUBT * toGo > deadline) tooSlow.abort();
    },
  };
}
