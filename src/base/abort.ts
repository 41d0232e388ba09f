/** Stops waiting when the signal aborts. The work itself goes on, and its failure is then ignored. */
export function untilAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const onAbort = (): void => reject(signal.reason);
    if (signal.aborted) onAbort();
    signal.addEventListener("abort", onAbort);
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", onAbort));
  });
}

/** A signal that aborts after some milliseconds, or with another. Dispose of it when the work is over. */
export function deadline(milliseconds: number, other?: AbortSignal): Disposable & { signal: AbortSignal } {
  // Node 20's AbortSignal.any leaks with a signal that lives on, and may lose a timeout to the garbage collector.
  const controller = new AbortController();
  const onAbort = (): void => controller.abort(other?.reason);
  const timer = setTimeout(
    () => controller.abort(new Error(`no answer within ${milliseconds / 1000} s`)),
    milliseconds,
  );
  if (other?.aborted) onAbort();
  other?.addEventListener("abort", onAbort);
  return {
    signal: controller.signal,
    [Symbol.dispose]() {
      clearTimeout(timer);
      other?.removeEventListener("abort", onAbort);
    },
  };
}

/** Ends early, and quietly, when the signal aborts. */
export function pause(milliseconds: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) return resolve();
    const wake = (): void => {
      clearTimeout(timer);
      signal.removeEventListener("abort", wake);
      resolve();
    };
    const timer = setTimeout(wake, milliseconds);
    signal.addEventListener("abort", wake);
  });
}
