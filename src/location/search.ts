import { Tinypool } from "tinypool";
import { packageFile } from "../base/package.ts";

/** Searches take turns piece by piece, so a photo does not wait for a film. */
const SEARCHES_AT_ONCE = 16;
const IDLE_MS = 10_000;

/**
 * Searches files on a thread of its own, since a search takes up to a tenth of a second and reads must not wait for that.
 * The thread starts with the first file, and ends when it has been idle for a while.
 */
export class LocationSearch {
  readonly #pool = new Tinypool({
    filename: packageFile("dist/location/file.js"),
    name: "fileHoldsLocation",
    minThreads: 0,
    maxThreads: 1,
    concurrentTasksPerWorker: SEARCHES_AT_ONCE,
    idleTimeout: IDLE_MS,
    // A host program's own flags, such as --eval, would stop the thread from starting.
    execArgv: [],
  });

  holdsLocation(path: string): Promise<boolean> {
    return this.#pool.run(path);
  }

  close(): Promise<void> {
    return this.#pool.destroy();
  }
}
