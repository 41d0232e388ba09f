import { availableParallelism } from "node:os";
import PQueue from "p-queue";
import { refuseBusy } from "./refusals.ts";

const MAX_WAITING = 64;

/** Bounds the processor time and the memory that decoding can take. */
export class MediaQueue {
  readonly #queue: PQueue;

  constructor() {
    // sharp works on Node's thread pool, where two threads must stay free for reading files.
    const poolSize = Number(process.env.UV_THREADPOOL_SIZE) || 4;
    this.#queue = new PQueue({ concurrency: Math.max(1, Math.min(availableParallelism(), poolSize - 2)) });
  }

  /** Jobs running and waiting. */
  get depth(): number {
    return this.#queue.size + this.#queue.pending;
  }

  /** Refuses when the queue is full, or when the job has not started within `maxWait` milliseconds. */
  async run<T>(job: () => Promise<T>, maxWait?: number): Promise<T> {
    if (this.#queue.size >= MAX_WAITING) throw refuseBusy();
    const waiting = new AbortController();
    const timer = maxWait === undefined ? undefined : setTimeout(() => waiting.abort(refuseBusy()), maxWait);
    const start = (): Promise<T> => {
      clearTimeout(timer);
      return job();
    };
    return this.#queue.add(start, { signal: waiting.signal });
  }
}
