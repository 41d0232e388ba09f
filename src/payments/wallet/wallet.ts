/** An invoice as a wallet gives it. Nothing has been checked. */
export interface MadeInvoice {
  text: string;
  verifyUrl?: string;
}

export interface InvoiceRequest {
  msats: number;
  description: string;
  /** In seconds. A wallet may not heed it. */
  lifetime: number;
}

/**
 * What a wallet itself says of a payment to it. It never holds the preimage, which would pass for proof.
 * `expired` can no longer be paid, and `doubtful` may be that or settled.
 */
export type PaymentState =
  | { state: "settled"; msats?: number; descriptionHashes: string[] }
  | { state: "unpaid" | "underway" | "expired" | "doubtful" | "unknown" };

/** The operator's wallet, which Sepal can ask for invoices and never spends from. Any failure but a `WalletError` is silence. */
export interface Wallet {
  makeInvoice(request: InvoiceRequest, signal: AbortSignal): Promise<MadeInvoice>;
  lookUp(
    invoice: { paymentHash: string; verifyUrl?: string | null },
    signal: AbortSignal,
  ): Promise<PaymentState>;
  /** Whether the secret in the settings would let a thief spend, as far as the wallet will say. */
  canSpend(signal: AbortSignal): Promise<boolean>;
  close(): void;
}

/** The wallet has answered, and said no. The message is for the operator. */
export class WalletError extends Error {}

/** The wallet wants fewer requests. That is no answer to this one. */
export class RateLimited extends Error {}
