import { createInterface } from "node:readline";
import { errorMessage, isDiskFull, Refusal } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { formatBytes, MiB } from "../../base/units.ts";
import type { Spool } from "../../store/spool.ts";
import { cannotClean } from "../refusals.ts";
import { deserialise } from "./failure.ts";
import { DecoderFolder } from "./folder.ts";
import type { Job, JobControls, Task } from "./job.ts";
import { MEMORY_PAUSE_MS } from "./memory.ts";
import { ANSWERS, MAX_SAID, MESSAGE } from "./messages.ts";
import { DecoderProcess, type ProcessOptions } from "./process.ts";

/** Memory that a large file took is not given back, and a library may leak. A new process costs a third of a second. */
const SPENT_AFTER = { bytes: 512 * MiB, jobs: 1000 };
/** A result may be this many times the size of its original, and so many bytes more. */
const MAX_GROWTH = { factor: 16, bytes: 256 * MiB };
/** V8 writes this as it gives up, and so does the watchdog. */
const OUT_OF_MEMORY = /out of memory/i;

interface DecoderOptions extends ProcessOptions {
  log: Log;
  spool: Spool;
}

/** The task that the decoder is working on. */
interface Current extends Pick<JobControls, "onProgress"> {
  name: Task["name"];
  hasBegun: boolean;
  resolve(answer: object): void;
  reject(error: unknown): void;
}

/** The process ended, or could not be started, before it had touched the file. */
export class DecoderLost extends Refusal {
  constructor(cause: unknown) {
    super("unavailable", "The server could not start a decoder. Try again shortly.", { cause });
  }
}

/** Other programs left the process no time, and its priority cannot be raised. */
export class DecoderStarved extends Error {}

/** Another decoder would find the disk just as full. */
function asLost(error: unknown): unknown {
  return isDiskFull(error) ? error : new DecoderLost(error);
}

/** One child process, for one job at a time. Whatever it says or leaves is checked, and it is ended if that is wrong. */
export class Decoder {
  /** Resolves once its process has ended, and its folder has gone. */
  readonly ended: Promise<void>;
  readonly #options: DecoderOptions;
  readonly #folder: DecoderFolder;
  readonly #process: DecoderProcess;
  #current: Current | undefined;
  #running: Promise<unknown> | undefined;
  #jobCount = 0;
  #bytesSaid = 0;
  #isReusable = true;
  #killedFor: unknown;
  #howItEnded: string | undefined;

  constructor(options: DecoderOptions) {
    this.#options = options;
    const place = options.spool.scratch();
    const removeFolder = async (): Promise<void> => place[Symbol.asyncDispose]().then(undefined, () => {});
    try {
      this.#folder = new DecoderFolder(place.path);
      this.#process = new DecoderProcess(this.#folder, options);
    } catch (error) {
      removeFolder();
      throw asLost(error);
    }
    this.#listen();
    this.ended = this.#process.ended.then(async (how) => {
      [this.#isReusable, this.#howItEnded] = [false, how];
      this.#current?.reject(this.#killedFor ?? this.#explain(how));
      await this.#running?.catch(() => {});
      await removeFolder();
    });
  }

  /** Whether it may be given another job. */
  get isReusable(): boolean {
    return this.#isReusable;
  }

  warm(): void {
    this.#send("warm");
  }

  /** It settles only once the job's files have left the decoder's folder. */
  run(job: Job, controls: JobControls = {}): Promise<unknown> {
    this.#running = this.#run(job, controls).finally(async () => {
      await this.#folder.empty().catch(() => this.#kill());
      if (++this.#jobCount >= SPENT_AFTER.jobs || this.#process.memory > SPENT_AFTER.bytes)
        this.#isReusable = false;
    });
    return this.#running;
  }

  /** A job under way fails with the `reason`. */
  end(reason?: unknown): Promise<void> {
    this.#kill(reason);
    return this.ended;
  }

  #kill(reason?: unknown): void {
    this.#isReusable = false;
    this.#killedFor ??= reason;
    this.#process.kill();
  }

  async #run(job: Job, controls: JobControls): Promise<unknown> {
    await this.#folder.giveInput(job.path).catch((error: unknown) => {
      // Someone short of space may have emptied the spool, and the sandbox would not know a new folder.
      this.#kill();
      throw asLost(error);
    });
    const answer = await this.#ask(job, controls);
    if (job.resultPath === undefined) return answer;
    const size = await this.#folder.takeResult(job.resultPath);
    if (!size) throw this.#distrust(new Error("its result is no plain file"));
    const limit = MAX_GROWTH.factor * job.size + MAX_GROWTH.bytes;
    if (size > limit)
      throw cannotClean(`The result would be larger than the limit of ${formatBytes(limit)}.`);
    return { ...answer, size };
  }

  async #ask({ name, options, timeLimit }: Job, { signal, onProgress }: JobControls): Promise<object> {
    signal?.throwIfAborted();
    if (this.#howItEnded) throw this.#killedFor ?? this.#explain(this.#howItEnded);
    [this.#bytesSaid, this.#process.stderr] = [0, ""];
    const onAbort = (): void => this.#kill(signal?.reason);
    const tooSlow = `Working on the file takes longer than the limit of ${timeLimit / 1000} s.`;
    const timer = setTimeout(() => this.#kill(cannotClean(tooSlow)), timeLimit);
    const watch = setInterval(() => {
      if (this.#process.memory > this.#options.memoryLimit) this.#kill(this.#tooLarge());
    }, MEMORY_PAUSE_MS);
    const over = new AbortController();
    this.#process.starvesForGood(over.signal).then((isStarved) => {
      if (!isStarved || over.signal.aborted) return;
      this.#kill(new DecoderStarved());
      this.#current?.reject(this.#killedFor);
    });
    signal?.addEventListener("abort", onAbort);
    try {
      return await new Promise((resolve, reject) => {
        this.#current = { name, hasBegun: false, onProgress, resolve, reject };
        this.#send({ name, options });
      });
    } finally {
      this.#current = undefined;
      clearTimeout(timer);
      clearInterval(watch);
      over.abort();
      signal?.removeEventListener("abort", onAbort);
    }
  }

  #send(request: Task | "warm"): void {
    this.#process.channel?.write(`${JSON.stringify(request)}\n`);
  }

  /** Node's own channel between processes is not used, since a message that it cannot parse ends the receiver. */
  #listen(): void {
    const { channel } = this.#process;
    if (!channel) return;
    channel.on("data", ({ length }: Buffer) => {
      this.#bytesSaid += length;
      if (this.#bytesSaid > MAX_SAID) this.#distrust(new Error("it says too much"));
    });
    const lines = createInterface({ input: channel }).on("error", () => {});
    lines.on("line", (line) => {
      try {
        if (!this.#killedFor) this.#hear(line);
      } catch (error) {
        this.#distrust(error);
      }
    });
  }

  #hear(line: string): void {
    const message = MESSAGE.parse(JSON.parse(line));
    const current = this.#current;
    if (message.type === "spent") this.#isReusable = false;
    else if (!current) throw new Error("it speaks out of turn");
    else if (message.type === "working") current.hasBegun = true;
    else if (message.type === "progress") current.onProgress?.(message.fraction);
    else if (message.type === "done") current.resolve(ANSWERS[current.name].parse(message.answer));
    else current.reject(deserialise(message.failure));
  }

  #distrust(error: unknown): Refusal {
    const why = errorMessage(error).slice(0, 500);
    if (!this.#killedFor) this.#options.log.warn({ why }, "A decoder's answer was wrong, so it was ended");
    const refusal = cannotClean("The decoder gave no usable answer for this file.", new Error(why));
    this.#kill(refusal);
    return refusal;
  }

  #explain(how: string): Refusal {
    const { stderr } = this.#process;
    const cause = new Error(`${how} ${stderr}`);
    this.#options.log.warn({ how, output: stderr.slice(0, 500) }, "A decoder ended in the middle of a job");
    if (!this.#current?.hasBegun) return new DecoderLost(cause);
    if (OUT_OF_MEMORY.test(stderr)) return this.#tooLarge(cause);
    // These come from outside, as when the machine is short of memory, and say nothing of the file.
    if (how === "SIGKILL" || how === "SIGTERM")
      return new Refusal("unavailable", "The server's decoder was stopped. Try again shortly.", { cause });
    return cannotClean("The decoder crashed on this file.", cause);
  }

  #tooLarge(cause?: Error): Refusal {
    const limit = formatBytes(this.#options.memoryLimit);
    return cannotClean(`Working on the file takes more memory than the limit of ${limit}.`, cause);
  }
}
