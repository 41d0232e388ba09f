import { threadFor } from "../base/thread.ts";

/** Searches take turns piece by piece, so a photo does not wait for a film. */
const SEARCHES_AT_ONCE = 16;
const IDLE_MS = 10_000;

/** Searches files on a thread of its own, since a search takes up to a tenth of a second and reads must not wait for that. */
export class LocationSearch {
  readonly #thread = threadFor({
    file: "dist/location/file.js",
    name: "fileHoldsLocation",
    atOnce: SEARCHES_AT_ONCE,
    idleTimeout: IDLE_MS,
  });

  holdsLocation(path: string): Promise<boolean> {
    return this.#thread.run(path);
  }

  close(): Promise<void> {
    return this.#thread.destroy();
  }
}
