import { availableParallelism, totalmem } from "node:os";
import type { Timings } from "../../base/timings.ts";
import { MiB } from "../../base/units.ts";
import { refuseBusy } from "../refusals.ts";
import { Crew, type CrewOptions } from "./crew.ts";
import type { Job, JobControls, JobRunner } from "./job.ts";
import { FairQueue, senderOf } from "./queue.ts";
import { SharedRun } from "./shared-run.ts";

type Limits = "size" | "memoryLimit";

export interface PoolOptions extends Omit<CrewOptions, Limits>, Partial<Pick<CrewOptions, Limits>> {
  timings: CrewOptions["timings"] & Pick<Timings, "spareDecoder" | "retryWait">;
}

/** The largest images that are taken need about 1.5 GB. */
const MEMORY_LIMIT = 2560 * MiB;
const MEMORY_FOR_EACH = 1024 * MiB;
/** A larger file would keep the spare from the next person who needs it. */
const MAX_SPARE_FILE = 32 * MiB;

/** One try at a job, while it waits. */
interface Entry {
  job: Job;
  /** Whether it has waited long enough to be given a spare decoder. */
  isOverdue: boolean;
  join(run: SharedRun): void;
  refuse(error: unknown): void;
}

/**
 * Has child processes decode strangers' files, and decides whose turn it is. A pool that is not used costs nothing.
 *
 * Each try waits on its own, with its own sender's turn and limit, and leaves when its sender does. When one gets its turn,
 * all tries at the same job share the work.
 */
export class DecoderPool implements JobRunner {
  readonly #options: Required<PoolOptions>;
  readonly #crew: Crew;
  readonly #queue = new FairQueue<Entry>();
  readonly #running = new Map<Job, SharedRun>();
  /** By their jobs' keys. */
  readonly #joinable = new Map<string, SharedRun>();

  constructor({ size = sizeForMachine(), memoryLimit = MEMORY_LIMIT, ...rest }: PoolOptions) {
    this.#options = { ...rest, size, memoryLimit };
    this.#crew = new Crew(this.#options);
  }

  async run(job: Job, controls: JobControls = {}): Promise<unknown> {
    controls.signal?.throwIfAborted();
    return this.#joinable.get(job.key)?.join(job, controls) ?? this.#runInTurn(job, controls);
  }

  /** Starting a decoder takes a third of a second, which passes unnoticed while a file is still arriving. */
  warm(): void {
    // If it fails, the job tries again, and is refused if that fails too.
    this.#crew.warm().catch(() => {});
  }

  async close(): Promise<void> {
    for (const entry of this.#queue) entry.refuse(refuseBusy());
    await this.#crew.close();
  }

  #runInTurn(job: Job, controls: JobControls): Promise<unknown> {
    const { signal } = controls;
    return new Promise((resolve, reject) => {
      const leaveQueue = (): void => {
        this.#queue.remove(entry);
        for (const timer of timers) clearTimeout(timer);
        signal?.removeEventListener("abort", onAbort);
      };
      const entry: Entry = {
        job,
        isOverdue: false,
        join(run) {
          leaveQueue();
          resolve(run.join(job, controls));
        },
        refuse(error) {
          leaveQueue();
          reject(error);
        },
      };
      const onAbort = (): void => entry.refuse(signal?.reason);
      const onOverdue = (): void => {
        entry.isOverdue = true;
        this.#dispatch();
      };
      const timers = [
        setTimeout(() => entry.refuse(refuseBusy()), job.waitLimit),
        setTimeout(onOverdue, this.#options.timings.spareDecoder),
      ];
      signal?.addEventListener("abort", onAbort);
      this.#queue.add(entry)?.refuse(refuseBusy());
      this.#dispatch();
    });
  }

  #dispatch(): void {
    for (;;) {
      const next = this.#queue.take((entry) => this.#mayStart(entry));
      if (!next) break;
      const run = this.#start(next.job);
      for (const entry of [next, ...this.#queue]) if (entry.job.key === next.job.key) entry.join(run);
    }
    // Work that nobody waits for gives way, one job at a time. Its end brings us here again.
    if ([...this.#queue].some(({ job, isOverdue }) => isOverdue && job.lane !== "background"))
      [...this.#running.values()].find((run) => run.isAbandoned)?.drop();
  }

  #start(job: Job): SharedRun {
    const { spool, timings } = this.#options;
    const run = new SharedRun(job, {
      work: (jobNow, controls) => this.#crew.run(jobNow, controls),
      result: spool.scratch(),
      retryWait: job.lane === "background" ? 0 : timings.retryWait,
      onAbandoned: () => this.#dispatch(),
      onOver: () => this.#joinable.delete(job.key),
    });
    this.#joinable.set(job.key, run);
    this.#running.set(job, run);
    run.ended.then(() => {
      this.#running.delete(job);
      this.#dispatch();
    });
    return run;
  }

  /** Turns alone would leave a newcomer waiting for as long as others' files take, which may be minutes. Hence the spares. */
  #mayStart({ job, isOverdue }: Entry): boolean {
    const running = [...this.#running.keys()];
    const peers = running.filter(({ lane }) => lane === job.lane);
    if (job.lane === "background") return peers.length === 0;
    const { size } = this.#options;
    if (running.filter(({ lane }) => lane !== "background").length < size) return true;
    if (!isOverdue) return false;
    if (job.lane === "quick") return peers.length === 0;
    const isNewcomer = !peers.some((other) => senderOf(other) === senderOf(job));
    return peers.length <= size && isNewcomer && job.size <= MAX_SPARE_FILE;
  }
}

/** One for each core, as far as the memory goes. */
function sizeForMachine(): number {
  const memory = Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY);
  return Math.max(1, Math.min(availableParallelism(), Math.round(memory / MEMORY_FOR_EACH)));
}
