import { deserialise, type SerialisedError, serialise } from "./failure.ts";
import type { Job, JobControls, JobRunner } from "./job.ts";

// How jobs get from a worker to its supervisor's pool.

/** One end of an IPC channel with Node's advanced serialisation. Other messages may share it. */
export interface Channel {
  send(message: object, done: () => void): unknown;
  on(event: "message", listener: (message: unknown) => void): unknown;
}

type Request = { media: "run"; id: number; job: Job } | { media: "cancel"; id: number } | { media: "warm" };

type Reply = { id: number } & (
  | { media: "progress"; fraction: number }
  | { media: "done"; value: unknown }
  | { media: "failed"; failure: SerialisedError }
);

interface Pending extends JobControls {
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/** Has the other end run jobs. It does not notice when that end has gone. */
export class RemoteRunner implements JobRunner {
  readonly #channel: Channel;
  readonly #pending = new Map<number, Pending>();
  #count = 0;

  constructor(channel: Channel) {
    this.#channel = channel;
    channel.on("message", (message) => {
      const reply = message as Reply;
      const pending = this.#pending.get(reply.id);
      if (reply.media === "progress") pending?.onProgress?.(reply.fraction);
      else if (reply.media === "done") pending?.resolve(reply.value);
      else if (reply.media === "failed") pending?.reject(deserialise(reply.failure));
    });
  }

  warm(): void {
    send(this.#channel, { media: "warm" });
  }

  async run(job: Job, controls: JobControls = {}): Promise<unknown> {
    controls.signal?.throwIfAborted();
    const id = ++this.#count;
    const cancel = (): void => send(this.#channel, { id, media: "cancel" });
    controls.signal?.addEventListener("abort", cancel);
    try {
      return await new Promise((resolve, reject) => {
        this.#pending.set(id, { ...controls, resolve, reject });
        send(this.#channel, { id, media: "run", job });
      });
    } catch (error) {
      // The other end does not know why it was cancelled.
      controls.signal?.throwIfAborted();
      throw error;
    } finally {
      this.#pending.delete(id);
      controls.signal?.removeEventListener("abort", cancel);
    }
  }
}

/** Runs the jobs that the other end sends. The function that it gives says that none is wanted any more. */
export function serveJobs(channel: Channel, runner: JobRunner): () => void {
  const running = new Map<number, AbortController>();

  async function run(id: number, job: Job): Promise<void> {
    const cancel = new AbortController();
    running.set(id, cancel);
    const onProgress = (fraction: number): void => send(channel, { id, media: "progress", fraction });
    try {
      send(channel, {
        id,
        media: "done",
        value: await runner.run(job, { signal: cancel.signal, onProgress }),
      });
    } catch (error) {
      send(channel, { id, media: "failed", failure: serialise(error) });
    } finally {
      running.delete(id);
    }
  }

  channel.on("message", (message) => {
    const request = message as Request;
    if (request.media === "run") run(request.id, request.job);
    else if (request.media === "cancel") running.get(request.id)?.abort();
    else if (request.media === "warm") runner.warm();
  });
  return () => {
    for (const cancel of running.values()) cancel.abort();
  };
}

/** With a callback, a channel that has closed is no error. Whoever holds it learns that from the process's exit. */
function send(channel: Channel, message: Request | Reply): void {
  channel.send(message, () => {});
}
