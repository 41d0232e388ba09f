import { type ChildProcess, fork } from "node:child_process";
import { getPriority } from "node:os";
import { Refusal } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { packageFile } from "../../base/package.ts";
import { formatBytes, KiB, MiB } from "../../base/units.ts";
import { cannotClean } from "../refusals.ts";
import { RemoteRunner } from "./channel.ts";
import type { Job, JobControls, JobRunner } from "./job.ts";

/** What a decoder says of itself, beside its answers. */
export type DecoderNotice = { decoder: "working" | "spent" };

const HEAP_LIMIT_MB = 1024;
/** What programs need in order to run. Nothing else of the environment is passed on, and so no secret. */
const HARMLESS_VARIABLES = /^(PATH|TMPDIR|(LD|DYLD|MALLOC|VIPS)_\w+)$/;
/** glibc would give each photo's buffers back, and ask for them again. That is 4% of the time, and a decoder soon leaves. */
const KEEP_BUFFERS = { MALLOC_MMAP_THRESHOLD_: String(16 * MiB), MALLOC_TRIM_THRESHOLD_: String(64 * MiB) };
/** V8 writes this as it gives up, and so does the watchdog. */
const OUT_OF_MEMORY = /out of memory/i;
const MAX_STDERR = 4 * KiB;

/** The process ended, or could not be started, before it had touched the file. */
export class DecoderLost extends Refusal {
  constructor(cause: unknown) {
    super("unavailable", "The server could not start a decoder. Try again shortly.", { cause });
  }
}

/** One child process, for one job at a time. */
export class Decoder implements JobRunner {
  /** Resolves, with how it ended, once it and its ffmpeg have. */
  readonly ended: Promise<string>;
  readonly #child: ChildProcess;
  readonly #remote: RemoteRunner;
  readonly #log: Log;
  readonly #memoryLimit: number;
  #isReusable = true;
  #isWorking = false;
  #hasEnded = false;
  #stderr = "";
  #killedFor: unknown;
  #onEnd: ((how: string) => void) | undefined;

  constructor({ log, memoryLimit }: { log: Log; memoryLimit: number }) {
    this.#log = log;
    this.#memoryLimit = memoryLimit;
    const child = startProcess(memoryLimit);
    this.#child = child;
    this.#remote = new RemoteRunner(child);
    child.stderr?.setEncoding("utf8").on("data", (text: string) => {
      if (this.#stderr.length < MAX_STDERR) this.#stderr += text;
    });
    child.on("message", ({ decoder }: DecoderNotice) => {
      if (decoder === "working") this.#isWorking = true;
      if (decoder === "spent") this.#isReusable = false;
    });
    child.once("exit", () => this.#killGroup());
    this.ended = new Promise<string>((resolve) => {
      child.on("error", (error) => resolve(error.message));
      child.once("close", (code, signal) => resolve(signal ?? `exit code ${code}`));
    });
    this.ended.then((how) => {
      this.#isReusable = false;
      this.#onEnd?.(how);
    });
  }

  /** Whether it may be given another job. */
  get isReusable(): boolean {
    return this.#isReusable;
  }

  warm(): void {
    if (this.#child.connected) this.#remote.warm();
  }

  /** It settles only once nothing is writing the job's files. */
  async run(job: Job, { signal, onProgress }: JobControls = {}): Promise<unknown> {
    signal?.throwIfAborted();
    [this.#isWorking, this.#stderr] = [false, ""];
    const onAbort = (): unknown => this.kill(signal?.reason);
    const tooSlow = `Working on the file takes longer than the limit of ${job.timeLimit / 1000} s.`;
    const timer = setTimeout(() => this.kill(cannotClean(tooSlow)), job.timeLimit);
    signal?.addEventListener("abort", onAbort);
    try {
      return await new Promise((resolve, reject) => {
        this.#onEnd = (how) => reject(this.#killedFor ?? this.#explain(how));
        if (this.#child.connected) this.#remote.run(job, { onProgress }).then(resolve, reject);
      });
    } finally {
      this.#onEnd = undefined;
      clearTimeout(timer);
      signal?.removeEventListener("abort", onAbort);
    }
  }

  /** A job under way fails with the `reason`. */
  kill(reason?: unknown): Promise<unknown> {
    this.#isReusable = false;
    this.#killedFor ??= reason;
    this.#killGroup();
    return this.ended;
  }

  #killGroup(): void {
    const { pid, exitCode, signalCode } = this.#child;
    // Afterwards its number could be another's.
    if (pid === undefined || this.#hasEnded) return;
    this.#hasEnded = exitCode !== null || signalCode !== null;
    try {
      process.kill(-pid, "SIGKILL");
    } catch {
      // Nothing of the group is left.
    }
  }

  #explain(how: string): Refusal {
    const cause = new Error(`${how} ${this.#stderr}`);
    this.#log.warn({ how, output: this.#stderr.slice(0, 500) }, "A decoder ended in the middle of a job");
    if (!this.#isWorking) return new DecoderLost(cause);
    if (OUT_OF_MEMORY.test(this.#stderr))
      return cannotClean(
        `Working on the file takes more memory than the limit of ${formatBytes(this.#memoryLimit)}.`,
        cause,
      );
    // These come from outside, as when the machine is short of memory, and say nothing of the file.
    if (how === "SIGKILL" || how === "SIGTERM")
      return new Refusal("unavailable", "The server's decoder was stopped. Try again shortly.", { cause });
    return cannotClean("The decoder crashed on this file.", cause);
  }
}

/** Node throws for some failures to start, and emits `error` for others, such as a lack of descriptors. */
function startProcess(memoryLimit: number): ChildProcess {
  const harmless = Object.entries(process.env).filter(([name]) => HARMLESS_VARIABLES.test(name));
  try {
    return fork(packageFile("dist/media/pool/child.js"), [String(memoryLimit), String(getPriority())], {
      cwd: "/",
      env: { ...KEEP_BUFFERS, ...Object.fromEntries(harmless) },
      execArgv: [`--max-old-space-size=${HEAP_LIMIT_MB}`],
      // A group of its own, so that one signal ends its ffmpeg too, and Ctrl-C reaches neither while uploads finish.
      detached: true,
      serialization: "advanced",
      // Nothing is written to its input. The watchdog takes its closing for the end of this process.
      stdio: ["pipe", "ignore", "pipe", "ipc"],
    });
  } catch (error) {
    throw new DecoderLost(error);
  }
}
