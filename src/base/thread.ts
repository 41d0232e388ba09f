import { Tinypool } from "tinypool";
import { packageFile } from "./package.ts";

interface Options {
  /** From the package's root. */
  file: string;
  /** The function that it exports. */
  name: string;
  /** How many calls may be under way. */
  atOnce: number;
  /** In milliseconds. */
  idleTimeout: number;
}

/** Calls a function on a thread of its own, which starts with the first call and ends when it has been idle for a while. */
export function threadFor({ file, name, atOnce, idleTimeout }: Options): Tinypool {
  const pool = new Tinypool({
    filename: packageFile(file),
    name,
    minThreads: 0,
    maxThreads: 1,
    concurrentTasksPerWorker: atOnce,
    idleTimeout,
    // A host program's own flags, such as --eval, would stop the thread from starting.
    execArgv: [],
  });
  // A thread that cannot start, as when descriptors have run out, must fail its callers and not this process.
  return pool.on("error", () => pool.cancelPendingTasks());
}
