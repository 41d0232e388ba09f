import type * as imageJobs from "../image/jobs.ts";
import type * as recordingJobs from "../recording/jobs.ts";

/** The work that a decoder can do: the functions that two modules export. They take paths, and give facts. */
export type Jobs = typeof imageJobs & typeof recordingJobs;

export type Answer<Name extends keyof Jobs> = Awaited<ReturnType<Jobs[Name]>>;

/** A call of one of those functions. It is all that a decoder is told. */
export interface Task {
  name: keyof Jobs;
  /** What the function takes beside its file. */
  options: object;
}

/** A task with its file, in a form that can be sent to another process. */
export interface Job extends Task {
  /** Jobs with the same key do the same with the same bytes, and so can share the work. */
  key: string;
  path: string;
  /** Of the file, in bytes. */
  size: number;
  /** For a task that makes a file: where that is moved to. The answer then has its `size`. */
  resultPath?: string;
  /** Whose turn it takes. */
  sender: Sender;
  /** Whether the file, or what is made of it, is the sender's own affair. Otherwise the file is published as it is. */
  isPrivate: boolean;
  /** A `quick` job reads only a header, and goes first. A `background` job may take hours, and has a process to itself. */
  lane: "quick" | "normal" | "background";
  /** In milliseconds: how long it may wait for its turn, and how long it may then take. */
  waitLimit: number;
  timeLimit: number;
}

interface Sender {
  address?: string;
  pubkey?: string;
}

export interface JobControls {
  /** Aborts when the answer is no longer wanted. */
  signal?: AbortSignal;
  onProgress?(fraction: number): void;
}

/** Whatever has jobs done. It refuses with `unavailable` when it is too busy, and with `bad-media` when a file defeats it. */
export interface JobRunner {
  run(job: Job, controls?: JobControls): Promise<unknown>;
  /** Gets ready for a job that is likely to come. */
  warm(): void;
}
