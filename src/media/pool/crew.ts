import type { Log } from "../../base/log.ts";
import type { Timings } from "../../base/timings.ts";
import type { Spool } from "../../store/spool.ts";
import { refuseBusy } from "../refusals.ts";
import { Sandbox, type SandboxSettings } from "../sandbox/sandbox.ts";
import { Decoder, DecoderLost, DecoderStarved } from "./decoder.ts";
import type { Job, JobControls } from "./job.ts";
import { senderOf } from "./queue.ts";

export interface CrewOptions {
  log: Log;
  timings: Pick<Timings, "decoderIdle" | "crowded">;
  settings: SandboxSettings;
  /** Where decoders get their folders. Jobs' files must be on the same disk. */
  spool: Spool;
  /** Where to look for ffmpeg. */
  programPath: string;
  /** How many jobs run at once, apart from the spares and a background job. */
  size: number;
  /** In bytes, for each decoder with any ffmpeg that it runs. */
  memoryLimit: number;
}

/**
 * The decoders of a pool. They start when there is work, and leave when there has been none for a while.
 *
 * Code that takes one over stays in it. So each works either for one sender, or on files that are published anyway.
 *
 * They run at the lowest priority, so that reads go first. But other busy programs would then leave them nothing. Once one
 * has starved, the machine counts as crowded for a while, and they run at the normal priority.
 */
export class Crew {
  readonly #options: CrewOptions;
  /** With whom each works for, from its first job on. */
  readonly #decoders = new Map<Decoder, string | undefined>();
  /** With the timers that end them. The last to have worked is the first to work again, so that the others can leave. */
  readonly #idle = new Map<Decoder, NodeJS.Timeout>();
  #crowdedUntil = 0;
  #isClosed = false;

  constructor(options: CrewOptions) {
    this.#options = options;
  }

  /** A decoder that starves, or that had ended before it took the job up, says nothing of the file. A new one then tries. */
  async run(jobNow: () => Job, controls: JobControls): Promise<unknown> {
    const sandbox = await Sandbox.open(this.#options.settings);
    for (let [isFirst, losses] = [true, 0]; ; isFirst = false) {
      if (this.#isClosed) throw refuseBusy();
      controls.signal?.throwIfAborted();
      const job = jobNow();
      const client = job.isPrivate ? senderOf(job) : "public";
      const idle = isFirst ? (this.#idleFor(client) ?? this.#idleFor(undefined)) : undefined;
      try {
        const decoder = idle ?? this.#startDecoder(sandbox);
        this.#decoders.set(decoder, client);
        return await this.#runOn(decoder, job, controls);
      } catch (error) {
        const mayTryAgain = error instanceof DecoderStarved || (error instanceof DecoderLost && ++losses < 2);
        if (!mayTryAgain) throw error;
      }
    }
  }

  /** Has one decoder ready that has worked for nobody. */
  async warm(): Promise<void> {
    const sandbox = await Sandbox.open(this.#options.settings);
    if (this.#isClosed || this.#idleFor(undefined) || (this.#isFull && this.#idle.size === 0)) return;
    const decoder = this.#startDecoder(sandbox);
    decoder.warm();
    this.#addIdle(decoder);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all([...this.#decoders.keys()].map((decoder) => decoder.end(refuseBusy())));
  }

  async #runOn(decoder: Decoder, job: Job, controls: JobControls): Promise<unknown> {
    this.#removeIdle(decoder);
    try {
      return await decoder.run(job, controls);
    } finally {
      if (decoder.isReusable) this.#addIdle(decoder);
      // Even ending takes a processor, so a starved one needs seconds for it.
      else if (this.#isCrowded) decoder.end();
      else await decoder.end();
    }
  }

  #idleFor(client: string | undefined): Decoder | undefined {
    return [...this.#idle.keys()].findLast(
      (decoder) => decoder.isReusable && this.#decoders.get(decoder) === client,
    );
  }

  /** As many may wait for their senders' next files as may work. */
  get #isFull(): boolean {
    return this.#decoders.size >= 2 * this.#options.size;
  }

  get #isCrowded(): boolean {
    return performance.now() < this.#crowdedUntil;
  }

  #startDecoder(sandbox: Sandbox): Decoder {
    const [longestIdle] = this.#idle.keys();
    if (longestIdle && this.#isFull) this.#retire(longestIdle);
    const decoder = new Decoder({
      ...this.#options,
      sandbox,
      isCrowded: () => this.#isCrowded,
      onStarved: () => {
        this.#crowdedUntil = performance.now() + this.#options.timings.crowded;
      },
    });
    this.#decoders.set(decoder, undefined);
    decoder.ended.then(() => {
      this.#removeIdle(decoder);
      this.#decoders.delete(decoder);
    });
    return decoder;
  }

  #addIdle(decoder: Decoder): void {
    const timer = setTimeout(() => this.#retire(decoder), this.#options.timings.decoderIdle);
    this.#idle.set(decoder, timer);
  }

  #retire(decoder: Decoder): void {
    this.#removeIdle(decoder);
    decoder.end();
  }

  #removeIdle(decoder: Decoder): void {
    clearTimeout(this.#idle.get(decoder));
    this.#idle.delete(decoder);
  }
}
