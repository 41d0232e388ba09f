import { createReadStream } from "node:fs";
import { MiB } from "../base/units.ts";
import type { Spool, SpooledFile } from "../store/spool.ts";
import type { Answer, Job, JobControls, JobRunner, Jobs } from "./pool/job.ts";

type Name = keyof Jobs;

/** A file, whose it is, and the limits on working with it. */
export interface JobOptions
  extends Pick<Job, "sender" | "isPrivate" | "waitLimit" | "timeLimit">,
    JobControls {
  file: SpooledFile;
  lane?: Job["lane"];
}

/** A job by its name, with what it takes beside its file. */
interface Call<N extends Name> extends JobOptions {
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
  read<N extends Name>(call: Call<N>): Promise<Answer<N>> {
    return this.#run(call);
  }

  /** For a job that makes a file, which the caller then disposes of. */
  async make<N extends Name>(call: Call<N>): Promise<Answer<N> & { file: SpooledFile }> {
    await using result = this.#spool.scratch();
    const { size, ...answer } = await this.#run<Answer<N> & { size: number }>(call, result.path);
    // The decoder may still have its result open. A copy is the server's alone, so nothing changes it once it is hashed.
    return { ...(answer as Answer<N>), file: await this.#spool.write(firstBytes(result.path, size)) };
  }

  async #run<T>(call: Call<Name>, resultPath?: string): Promise<T> {
    const { name, file, options, sender, isPrivate, lane = "normal", waitLimit, timeLimit } = call;
    const { path, size, sha256 } = file;
    // A retry differs only in when it came.
    const key = JSON.stringify([name, sha256, isPrivate, { ...options, receivedAt: undefined }]);
    const limits = { lane, waitLimit, timeLimit };
    const job: Job = { name, options, key, path, size, resultPath, sender, isPrivate, ...limits };
    this.#depth++;
    try {
      return (await this.#runner.run(job, call)) as T;
    } finally {
      this.#depth--;
    }
  }
}

/** The file is opened only once somebody is there to hear of a failure. */
async function* firstBytes(path: string, count: number): AsyncIterable<Buffer> {
  yield* createReadStream(path, { end: count - 1, highWaterMark: MiB });
}
