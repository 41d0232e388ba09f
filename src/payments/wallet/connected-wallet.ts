import { createHash } from "node:crypto";
import { z } from "zod";
import { parseInvoice } from "../../base/invoice.ts";
import type { WalletConnection } from "../../settings/payments.ts";
import { CallError, Connection } from "./connection.ts";
import {
  type InvoiceRequest,
  type MadeInvoice,
  type PaymentState,
  type Wallet,
  WalletError,
} from "./wallet.ts";

// Wallets write what is missing as null, an empty text or zero. The preimage is left out here, and so goes no further.
const transactionShape = z.object({
  type: z.string().nullish(),
  state: z.string().nullish(),
  invoice: z.string().nullish(),
  payment_hash: z.string().nullish(),
  amount: z.number().nullish(),
  description: z.string().nullish(),
  description_hash: z.string().nullish(),
  settled_at: z.union([z.number(), z.string()]).nullish(),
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
    const info = await this.#connection.call("get_info", {}, signal).catch(() => undefined);
    return infoShape.safeParse(info).data?.methods.some((method) => /pay/.test(method)) ?? false;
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
  const { type, payment_hash, amount, description, description_hash, settled_at, invoice } = transaction;
  const state = transaction.state?.toLowerCase();
  // The operator's own payments to others are settled too.
  if (type === "outgoing") return { state: "unknown" };
  if (payment_hash && payment_hash.toLowerCase() !== paymentHash)
    throw new WalletError("it answered for another invoice than it was asked about");
  if (state === "accepted") return { state: "underway" };
  if (state ? state !== "settled" : !settled_at) return { state: "unpaid" };

  const descriptionHashes = [
    description_hash?.toLowerCase(),
    description && createHash("sha256").update(description).digest("hex"),
    parseInvoice(invoice)?.descriptionHash,
  ].filter((hash): hash is string => Boolean(hash));
  // An invoice of Sepal's own has an amount already. Any other counts only if the wallet says that the money came in.
  const msats = type === "incoming" && Number.isSafeInteger(amount) ? (amount as number) : undefined;
  return { state: "settled", msats, descriptionHashes };
}
