import { deadline } from "../../base/abort.ts";
import type { Log } from "../../base/log.ts";
import type { Timings } from "../../base/timings.ts";
import { type CheckedInvoice, requestInvoice } from "./open.ts";
import {
  type InvoiceKey,
  type InvoiceRequest,
  type PaymentState,
  RateLimited,
  type Wallet,
  WalletError,
} from "./wallet.ts";

const LOOK_UPS_AT_ONCE = 4;
/**
 * In units of `timings.lookUp`. Told to slow down, background look-ups `rest`, and then go one at a time with a pause that
 * doubles whenever it is told again, up to the `longest`. After a `calm` of that length they speed up again.
 */
const SLOWING = { rest: 3, longest: 16, calm: 1000 };

type Service = "give invoices" | "say what has been paid";

/** A wallet as a server uses it, day and night: an outage is one line in the log, and a look-up never throws. */
export class WatchedWallet {
  readonly #wallet: Wallet;
  readonly #log: Log;
  readonly #timings: Timings;
  readonly #failing = new Set<Service>();
  /** By `performance.now()`. */
  #slowedAt = Number.NEGATIVE_INFINITY;
  #askedAt = 0;
  #awayAt = Number.NEGATIVE_INFINITY;
  #pause = 1;

  constructor(wallet: Wallet, { log, timings }: { log: Log; timings: Timings }) {
    this.#wallet = wallet;
    this.#log = log;
    this.#timings = timings;
  }

  /** How many look-ups background work may make now. What the wallet will take beyond that is left for buyers. */
  get lookUpsAllowed(): number {
    const sinceSlowed = this.#since(this.#slowedAt);
    if (sinceSlowed > SLOWING.calm) return LOOK_UPS_AT_ONCE;
    return sinceSlowed > SLOWING.rest && this.#since(this.#askedAt) > this.#pause ? 1 : 0;
  }

  /** Whether the last thing that it was asked, not long ago, got no answer. */
  get isAway(): boolean {
    return performance.now() - this.#awayAt < this.#timings.outboxMinute;
  }

  requestInvoice(request: InvoiceRequest, signal: AbortSignal): Promise<CheckedInvoice> {
    return this.#watch("give invoices", requestInvoice(this.#wallet, request, signal));
  }

  /** `refused` is an answer that says nothing of the payment, and `away` is none. */
  async lookUp(
    invoice: InvoiceKey,
    stopping: AbortSignal,
  ): Promise<PaymentState | { state: "refused" | "away" }> {
    this.#askedAt = performance.now();
    using limit = deadline(this.#timings.wallet, stopping);
    return await this.#watch(
      "say what has been paid",
      this.#wallet.lookUp(invoice, limit.signal),
      stopping,
    ).catch((error: unknown) => ({
      state: error instanceof WalletError && error.isAboutPayment ? "refused" : "away",
    }));
  }

  close(): void {
    this.#wallet.close();
  }

  #since(moment: number): number {
    return (performance.now() - moment) / this.#timings.lookUp;
  }

  #slowDown(): void {
    const since = this.#since(this.#slowedAt);
    // Refusals that come together are one and the same.
    if (since > SLOWING.rest)
      this.#pause = since > SLOWING.calm ? 1 : Math.min(2 * this.#pause, SLOWING.longest);
    this.#slowedAt = performance.now();
  }

  async #watch<T>(service: Service, answer: Promise<T>, stopping?: AbortSignal): Promise<T> {
    try {
      const value = await answer;
      this.#awayAt = Number.NEGATIVE_INFINITY;
      if (this.#failing.delete(service)) this.#log.info(`The wallet is able to ${service} again`);
      return value;
    } catch (err) {
      if (err instanceof RateLimited) this.#slowDown();
      else if (
        !stopping?.aborted &&
        !(service !== "give invoices" && err instanceof WalletError && err.isAboutPayment)
      )
        this.#awayAt = performance.now();
      if (!this.#failing.has(service) && !stopping?.aborted)
        this.#log.warn({ err }, `The wallet does not ${service}`);
      this.#failing.add(service);
      throw err;
    }
  }
}
