import {
  getDefaultAutoSelectFamilyAttemptTimeout,
  type LookupFunction,
  setDefaultAutoSelectFamilyAttemptTimeout,
} from "node:net";

/** Keeps a socket from addresses to which a stranger's URL must not lead. */
export interface DialGuard {
  lookup: LookupFunction;
  /** An address in a URL is dialled with no look-up, so ask this first. IPv6 is without its brackets. */
  refusalOf(host: string): Error | undefined;
}

/** Enough for the far side of the world, with one lost packet. */
const ATTEMPT_MS = 2500;

/**
 * When a name has several addresses, Node abandons each but the last after 250 ms. So a distant host fails whenever
 * its last address is IPv6 and this machine has none. Not every driver takes an option for this, so it is set for the process.
 */
export function allowDistantHosts(): void {
  if (getDefaultAutoSelectFamilyAttemptTimeout() < ATTEMPT_MS)
    setDefaultAutoSelectFamilyAttemptTimeout(ATTEMPT_MS);
}
