import { RateLimiterMemory, type RateLimiterRes } from "rate-limiter-flexible";
import { type Address, subscriberOf } from "../base/address.ts";
import { Refusal } from "../base/errors.ts";
import { NOBODY, type Pubkey } from "../base/ids.ts";
import type { Rate } from "../settings/rules.ts";

/** Each activity's allowance, as a share of the rate for writes. */
const SHARES = { writes: 1, variants: 1 / 5, reports: 1 / 50 };

export type Activity = keyof typeof SHARES;

interface Actor {
  pubkey?: Pubkey;
  address?: Address;
}

/** Counts each activity by address and by pubkey, within this process. */
export class RateLimits {
  readonly #limiters = new Map<string, RateLimiterMemory>();

  constructor(rate: Rate | "off") {
    if (rate === "off") return;
    for (const [activity, share] of Object.entries(SHARES)) {
      this.#limiters.set(
        activity,
        new RateLimiterMemory({ points: Math.ceil(rate.count * share), duration: rate.seconds }),
      );
    }
  }

  /** Refuses someone who has used up their allowance. A pre-flight has a `cost` of 0. */
  async spend(activity: Activity, { pubkey, address }: Actor, cost: 0 | 1 = 1): Promise<void> {
    const limiter = this.#limiters.get(activity);
    if (!limiter) return;
    // The address comes first, so that one address cannot fill memory with the counts of made-up keys.
    for (const key of [address && subscriberOf(address), pubkey === NOBODY ? undefined : pubkey]) {
      if (key === undefined) continue;
      const state: RateLimiterRes | null = cost === 0 ? await limiter.get(key) : await limiter.penalty(key);
      if (!state || state.consumedPoints + (1 - cost) <= limiter.points) continue;
      const retryAfter = Math.max(1, Math.ceil(state.msBeforeNext / 1000));
      const limit = `${limiter.points} ${activity} in ${limiter.duration} s`;
      throw new Refusal("rate-limited", `That is over the limit of ${limit}. Try again in ${retryAfter} s.`, {
        retryAfter,
      });
    }
  }
}
