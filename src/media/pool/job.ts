import type * as imageJobs from "../image/jobs.ts";
import type * as recordingJobs from "../recording/jobs.ts";

/** The work that a decoder can do: the functions that two modules export. They take paths, and give facts. */
export interface JobModules {
  image: typeof imageJobs;
  recording: typeof recordingJobs;
}

/** A call of one of those functions, in a form that can be sent to another process. */
export interface Job {
  module: keyof JobModules;
  name: string;
  input: unknown;
  /** Whose turn it takes. */
  sender: Sender;
  /** Of the file, in bytes. */
  size: number;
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
  signal?: AbortSignal;
  onProgress?(fraction: number): void;
}

/** Whatever has jobs done. It refuses with `unavailable` when it is too busy, and with `bad-media` when a file defeats it. */
export interface JobRunner {
  run(job: Job, controls?: JobControls): Promise<unknown>;
  /** Gets ready for a job that is likely to come. */
  warm(): void;
}
