import { untilAborted } from "../../base/abort.ts";
import { linkOrCopy } from "../../store/link.ts";
import type { Scratch } from "../../store/spool.ts";
import type { Job, JobControls } from "./job.ts";

interface Options {
  /** Does the job. Each attempt asks for it anew, since a try's file goes when its sender does. */
  work(jobNow: () => Job, controls: JobControls): Promise<unknown>;
  /** Where its result lies until every try has taken it. */
  result: Scratch;
  /** How long it goes on, or keeps its result, once nobody is waiting. In milliseconds. */
  retryWait: number;
  /** Called whenever the last try leaves before it has its answer. */
  onAbandoned(): void;
  /** Called once, when no more tries may join. */
  onOver(): void;
}

/** One job at work, for all who want the same done with the same bytes. */
export class SharedRun {
  /** Resolves once the work has ended, however it did. */
  readonly ended: Promise<void>;
  readonly #options: Options;
  readonly #outcome: Promise<unknown>;
  readonly #tries = new Map<Job, JobControls>();
  readonly #stop = new AbortController();
  #dropTimer: NodeJS.Timeout | undefined;

  constructor(first: Job, options: Options) {
    this.#options = options;
    const jobNow = (): Job => {
      const [job = first] = this.#tries.keys();
      return { ...job, resultPath: job.resultPath && options.result.path };
    };
    const onProgress = (fraction: number): void => {
      for (const controls of this.#tries.values()) controls.onProgress?.(fraction);
    };
    this.#outcome = options.work(jobNow, { signal: this.#stop.signal, onProgress });
    // A failure is not kept for a retry, which may have better luck.
    this.ended = this.#outcome.then(
      () => {},
      () => this.#close(),
    );
  }

  /** The signal ends only this try's wait. */
  async join(job: Job, controls: JobControls): Promise<unknown> {
    clearTimeout(this.#dropTimer);
    this.#tries.set(job, controls);
    const { signal } = controls;
    try {
      const answer = await (signal ? untilAborted(this.#outcome, signal) : this.#outcome);
      if (job.resultPath) await linkOrCopy(this.#options.result.path, job.resultPath);
      return answer;
    } finally {
      this.#tries.delete(job);
      if (this.isAbandoned && signal?.aborted) this.#waitForRetry();
      else if (this.isAbandoned) await this.drop();
    }
  }

  get isAbandoned(): boolean {
    return this.#tries.size === 0;
  }

  /** Ends the work, and removes its result. */
  async drop(): Promise<void> {
    clearTimeout(this.#dropTimer);
    this.#close();
    await this.ended;
    // If this fails, the file goes with the spool.
    await this.#options.result[Symbol.asyncDispose]().then(undefined, () => {});
  }

  #waitForRetry(): void {
    this.#dropTimer = setTimeout(() => this.drop(), this.#options.retryWait).unref();
    this.#options.onAbandoned();
  }

  #close(): void {
    if (this.#stop.signal.aborted) return;
    this.#stop.abort(new Error("nobody is waiting for it"));
    this.#options.onOver();
  }
}
