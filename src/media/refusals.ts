import { Refusal } from "../base/errors.ts";

/** What every refusal to optimise ends with. */
export const PUBLISH_AS_IT_IS =
  "To publish it as it is, use /upload or no_transform: that leaves its metadata in.";

/** Refuses a file that cannot be made safe to post, and says how to publish it all the same. */
export function cannotClean(reason: string, cause?: unknown): Refusal {
  return new Refusal("bad-media", `${reason} ${PUBLISH_AS_IT_IS}`, { cause });
}

/** Only for a file that ends before its own structure does. */
export function refuseCutShort(what: "recording" | "image" = "recording"): Refusal {
  return cannotClean(`The ${what} is cut short.`);
}

export function refuseEmpty(): Refusal {
  return cannotClean("The file has no picture and no sound.");
}

export function refuseEncrypted(): Refusal {
  return cannotClean("The recording is encrypted, so this server cannot see what it holds.");
}

const BUSY = "The server is busy with other media. Try again shortly.";

export function refuseBusy(): Refusal {
  return new Refusal("unavailable", BUSY);
}

/** By its words, since a refusal from another process keeps no class of its own. */
export function isBusy(error: unknown): boolean {
  return error instanceof Refusal && error.message === BUSY;
}
