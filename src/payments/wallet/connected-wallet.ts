import { z } from "zod";
import { hashBytes } from "../../base/hash.ts";
import { parseInvoice } from "../../base/invoice.ts";
import { unixTime } from "../../base/units.ts";
import type { WalletConnection } from "../../settings/payments.ts";
import { CallError, Connection } from "./connection.ts";
import {
  type InvoiceRequest,
  type MadeInvoice,
  type PaymentState,
  type Wallet,
  WalletError,
} from "./wallet.ts";

const time = z.union([z.number(), z.string()]).nullish();

// Wallets write what is missing as null, an empty text or zero. The preimage is left out here, and so goes no further.
const transactionShape = z.object({
  type: z.string().nullish(),
  state: z.string().nullish(),
  invoice: z.string().nullish(),
  payment_hash: z.string().nullish(),
  amount: z.number().nullish(),
  description: z.string().nullish(),
  description_hash: z.string().nullish(),
  created_at: time,
  settled_at: time,
  expires_at: time,
});

type Transaction = z.infer<typeof transactionShape>;

const infoShape = z.object({ methods: z.array(z.string()) });

/** A wallet behind Nostr Wallet Connect (NIP-47). */
export class ConnectedWallet implements Wallet {
  readonly #connection: Connection;

  constructor(settings: WalletConnection) {
    this.#connection = new Connection(settings);
  }

  async makeInvoice(
    { msats, description, lifetime }: InvoiceRequest,
    signal: AbortSignal,
  ): Promise<MadeInvoice> {
    const { invoice } = await this.#ask(
      "make_invoice",
      { amount: msats, description, expiry: lifetime },
      signal,
    );
    return { text: invoice ?? "" };
  }

  async lookUp({ paymentHash }: { paymentHash: string }, signal: AbortSignal): Promise<PaymentState> {
    try {
      return stateOf(await this.#ask("lookup_invoice", { payment_hash: paymentHash }, signal), paymentHash);
    } catch (error) {
      if (error instanceof CallError && error.reason === "NOT_FOUND") return { state: "unknown" };
      throw error;
    }
  }

  async canSpend(signal: AbortSignal): Promise<boolean> {
    // The info event may speak for all of the wallet's connections, so it is the second choice.
    const event = await this.#connection.readInfo(signal).catch(() => undefined);
    const own = infoShape.safeParse(
      await this.#connection.call("get_info", {}, signal).catch(() => undefined),
    ).data;
    return (own?.methods ?? event?.content.split(" ") ?? []).some((method) => /pay/.test(method));
  }

  close(): void {
    this.#connection.close();
  }

  async #ask(method: string, params: object, signal: AbortSignal): Promise<Transaction> {
    const { data } = transactionShape.safeParse(await this.#connection.call(method, params, signal));
    if (!data) throw new WalletError(`its answer to ${method} cannot be read`);
    return data;
  }
}

function stateOf(transaction: Transaction, paymentHash: string): PaymentState {
  const { payment_hash, created_at, settled_at, expires_at } = transaction;
  const state = transaction.state?.toLowerCase();
  if (payment_hash && payment_hash.toLowerCase() !== paymentHash)
    throw new WalletError("it answered for another invoice than it was asked about");
  if (state === "accepted") return { state: "underway" };
  if (state === "expired" || state === "failed") return { state: "expired" };
  if (state ? state !== "settled" : !settled_at) return { state: "unpaid" };
  // LNbits gives no state, and dates all that is not pending by its making. That includes an invoice which has expired.
  if (!state && settled_at === created_at && Number(expires_at || Number.NaN) <= unixTime())
    return { state: "doubtful" };
  return { state: "settled", ...factsOf(transaction) };
}

/**
 * An invoice of Sepal's own is paid whichever way the wallet sees it, and the operator may have paid it from there.
 * Any other has an amount only if the money came in.
 */
function factsOf({ type, amount, description, description_hash, invoice: text }: Transaction): {
  msats?: number;
  descriptionHashes: string[];
} {
  const invoice = parseInvoice(text);
  const descriptionHashes = [
    description_hash?.toLowerCase(),
    description && hashBytes(description),
    invoice?.descriptionHash,
  ].filter((hash): hash is string => Boolean(hash));
  const msats = amount ?? invoice?.msats;
  return { msats: type === "incoming" && Number.isSafeInteger(msats) ? msats : undefined, descriptionHashes };
}
