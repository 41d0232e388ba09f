import type { Spool, SpooledFile } from "../store/spool.ts";
import type { JobFile } from "./facts.ts";
import type { Job, JobControls, JobModules, JobRunner } from "./pool/job.ts";

type Jobs = JobModules["image"] & JobModules["recording"];
type Name = keyof Jobs;
type Result<N extends Name> = Awaited<ReturnType<Jobs[N]>>;

/** A file, whose it is, and the limits on working with it. */
export interface JobOptions extends Pick<Job, "sender" | "waitLimit" | "timeLimit"> {
  file: SpooledFile;
  lane?: Job["lane"];
}

/** A job by its name, with what it takes beside its file. */
interface Call<N extends Name> extends JobOptions, JobControls {
  name: N;
  options: Omit<Parameters<Jobs[N]>[0], "file">;
}

/** Calls jobs as if they were functions of this process, and looks after the files that they write. */
export class Decoders {
  readonly #runner: JobRunner;
  readonly #spool: Spool;
  #depth = 0;

  constructor(runner: JobRunner, spool: Spool) {
    this.#runner = runner;
    this.#spool = spool;
  }

  /** This process's jobs, running and waiting. */
  get depth(): number {
    return this.#depth;
  }

  /** For a job that gives only facts. */
  read<N extends Name>(call: Call<N>): Promise<Result<N>> {
    return this.#run(call, "");
  }

  /** For a job that makes a file, which the caller then disposes of. */
  async make<N extends Name>(call: Call<N>): Promise<Result<N> & { file: SpooledFile }> {
    const to = this.#spool.scratch();
    try {
      return { ...(await this.#run(call, to.path)), file: await this.#spool.adopt(to) };
    } catch (error) {
      await to[Symbol.asyncDispose]();
      throw error;
    }
  }

  async #run<N extends Name>(call: Call<N>, to: string): Promise<Result<N>> {
    const { name, file, options, sender, lane = "normal", waitLimit, timeLimit } = call;
    await using via = this.#spool.scratch();
    const given: JobFile = { path: file.path, size: file.size, head: file.head, to, via: via.path };
    // The name tells the module, since this process may load neither to look.
    const module = name.endsWith("Recording") ? "recording" : "image";
    const job: Job = {
      module,
      name,
      input: { ...options, file: given },
      size: file.size,
      sender,
      lane,
      waitLimit,
      timeLimit,
    };
    this.#depth++;
    try {
      return (await this.#runner.run(job, call)) as Result<N>;
    } finally {
      this.#depth--;
    }
  }
}
