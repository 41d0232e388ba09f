import { type ChildProcess, spawn } from "node:child_process";
import type { Duplex } from "node:stream";
import { packageFile } from "../../base/package.ts";
import { KiB, MiB } from "../../base/units.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import type { DecoderFolder } from "./folder.ts";
import { memoryOf } from "./memory.ts";
import { Priority } from "./priority.ts";
import { starves } from "./starvation.ts";

export interface ProcessOptions {
  sandbox: Sandbox;
  programPath: string;
  memoryLimit: number;
  /** Whether decoders have lately starved, and so are not to give way. */
  isCrowded(): boolean;
  onStarved(): void;
}

const HEAP_LIMIT_MB = 1024;
/** glibc would give each photo's buffers back, and ask for them again. That is 4% of the time, and a decoder soon leaves. */
const KEEP_BUFFERS = { MALLOC_MMAP_THRESHOLD_: String(16 * MiB), MALLOC_TRIM_THRESHOLD_: String(64 * MiB) };
const MAX_STDERR = 4 * KiB;

/** A decoder's process, with whatever it starts. */
export class DecoderProcess {
  /** Resolves, with how it ended, once it and its ffmpeg have. */
  readonly ended: Promise<string>;
  /** Missing if it could not be started. */
  readonly channel: Duplex | undefined;
  /** The start of what it has complained of since this was last emptied. */
  stderr = "";
  readonly #child: ChildProcess;
  readonly #options: ProcessOptions;
  readonly #priority: Priority | undefined;
  #hasExited = false;

  /** Node throws for some failures to start, and emits `error` for others, such as a lack of descriptors. */
  constructor(folder: DecoderFolder, options: ProcessOptions) {
    const { sandbox, programPath, memoryLimit } = options;
    this.#options = options;
    const script = [`--max-old-space-size=${HEAP_LIMIT_MB}`, packageFile("dist/media/pool/child.js")];
    const { argv, env } = sandbox.around(
      [process.execPath, ...script, String(memoryLimit)],
      programPath,
      folder,
    );
    const [program, ...args] = argv;
    const child = spawn(program, args, {
      cwd: folder.path,
      env: { ...KEEP_BUFFERS, ...env },
      // A group of its own, so that one signal ends its ffmpeg too, and Ctrl-C reaches neither while uploads finish.
      detached: true,
      // Nothing is written to its input. The watchdog takes its closing for the end of this process.
      stdio: ["pipe", "ignore", "pipe", "pipe"],
    });
    this.#child = child;
    // A channel that breaks says no more than the exit that follows.
    this.channel = (child.stdio?.[3] as Duplex | undefined)?.on("error", () => {});
    child.stderr?.setEncoding("utf8").on("data", (text: string) => {
      if (this.stderr.length < MAX_STDERR) this.stderr += text;
    });
    child.once("exit", () => {
      this.kill();
      this.#hasExited = true;
    });
    this.ended = new Promise((resolve) => {
      child.on("error", (error) => resolve(error.message));
      child.once("close", (code, signal) => resolve(signal ?? `exit code ${code}`));
    });
    if (child.pid) this.#priority = new Priority(child.pid, () => !this.#hasExited);
    this.#choosePriority();
  }

  /** Sees to its priority during a job, until the signal. It answers true if only a new process would get any work done. */
  async starvesForGood(signal: AbortSignal): Promise<boolean> {
    const { isCrowded, onStarved } = this.#options;
    const [{ pid }, priority, began] = [this.#child, this.#priority, performance.now()];
    // A transcode may outlast many crowded spells, and gives way again after each.
    while (pid && priority && !signal.aborted) {
      this.#choosePriority();
      if (priority.level === "normal") break;
      const isLow = priority.level === "low";
      // Starting again loses what has been done. So it first starves for as long as that took.
      const restored = { atLeast: performance.now() - began, isEnough: () => !isCrowded() };
      if (!(await starves(pid, signal, isLow ? {} : restored))) continue;
      onStarved();
      if (!isLow) return true;
    }
    return false;
  }

  /** In bytes. */
  get memory(): number {
    return this.#child.pid ? memoryOf(this.#child.pid) : 0;
  }

  kill(): void {
    const { pid } = this.#child;
    // Afterwards its number could be another's.
    if (pid === undefined || this.#hasExited) return;
    try {
      process.kill(-pid, "SIGKILL");
    } catch {
      // Nothing of the group is left.
    }
  }

  #choosePriority(): void {
    if (this.#options.isCrowded()) this.#priority?.restore();
    else this.#priority?.lower();
  }
}
