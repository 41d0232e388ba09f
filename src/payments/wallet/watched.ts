import { deadline } from "../../base/abort.ts";
import type { Log } from "../../base/log.ts";
import type { Timings } from "../../base/timings.ts";
import { type CheckedInvoice, requestInvoice } from "./open.ts";
import { type InvoiceRequest, type PaymentState, RateLimited, type Wallet, WalletError } from "./wallet.ts";

type Service = "give invoices" | "say what has been paid";

/** A wallet as a server uses it, day and night: an outage is one line in the log, and a look-up never throws. */
export class WatchedWallet {
  /** It has asked for fewer requests at some time, so background work goes slowly, and leaves the rest for buyers. */
  isThrottled = false;
  readonly #wallet: Wallet;
  readonly #log: Log;
  readonly #timings: Timings;
  readonly #failing = new Set<Service>();

  constructor(wallet: Wallet, { log, timings }: { log: Log; timings: Timings }) {
    this.#wallet = wallet;
    this.#log = log;
    this.#timings = timings;
  }

  requestInvoice(request: InvoiceRequest, signal: AbortSignal): Promise<CheckedInvoice> {
    return this.#watch("give invoices", requestInvoice(this.#wallet, request, signal));
  }

  /** `refused` is an answer that says nothing of the payment, and `away` is none. */
  async lookUp(
    invoice: Parameters<Wallet["lookUp"]>[0],
    stopping: AbortSignal,
  ): Promise<PaymentState | { state: "refused" | "away" }> {
    using limit = deadline(this.#timings.wallet, stopping);
    return await this.#watch(
      "say what has been paid",
      this.#wallet.lookUp(invoice, limit.signal),
      stopping,
    ).catch((error: unknown) => ({ state: error instanceof WalletError ? "refused" : "away" }));
  }

  close(): void {
    this.#wallet.close();
  }

  async #watch<T>(service: Service, answer: Promise<T>, stopping?: AbortSignal): Promise<T> {
    try {
      const value = await answer;
      if (this.#failing.delete(service)) this.#log.info(`The wallet is able to ${service} again`);
      return value;
    } catch (err) {
      this.isThrottled ||= err instanceof RateLimited;
      if (!this.#failing.has(service) && !stopping?.aborted)
        this.#log.warn({ err }, `The wallet does not ${service}`);
      this.#failing.add(service);
      throw err;
    }
  }
}
