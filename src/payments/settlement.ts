import { eq, sql } from "drizzle-orm";
import { forEach } from "../base/each.ts";
import type { Timings } from "../base/timings.ts";
import { fromNow } from "../db/fragments.ts";
import { invoices } from "../db/schema.ts";
import { creditInvoice, type PurchaseDependencies } from "./purchases.ts";
import type { WatchedWallet } from "./wallet/watched.ts";

/** For each process and round, which is all that strangers' invoices can cost the wallet. */
const CHECKS_AT_ONCE = { usually: 10, throttled: 1 };
/** An invoice is asked about less often as it ages: the pause is this share of its age, within these milliseconds. */
const PAUSE = { share: 0.1, longest: 86_400_000 };
/** The wallet's clock may be behind, and a payment may be on its way. So an invoice stays open for this share longer. */
const GRACE = 1 / 5;
/** For how long after its expiry an invoice is asked about when the wallet answers only with errors. */
const ERROR_PATIENCE_MS = 7 * 86_400_000;

type Due = {
  paymentHash: string;
  pubkey: string;
  verifyUrl: string | null;
  isOver: boolean;
  isLongOver: boolean;
};

/**
 * One round of asking the wallet about invoices. An invoice stays until the wallet has said that it is paid or, after it
 * has expired, that it is not. So neither a wallet that is away nor a server that is down loses a payment.
 */
export async function checkInvoices(
  deps: PurchaseDependencies & { timings: Timings },
  wallet: WatchedWallet,
  stopping: AbortSignal,
): Promise<void> {
  const { catalogue, log, timings } = deps;
  const { db } = catalogue;
  // Pushing the time back also keeps other nodes from asking the same.
  const due = await db.execute<Due>(sql`
    update sepal.invoices
    set check_after = now() + least((now() - created_at) * ${PAUSE.share}::float8, ${PAUSE.longest} * interval '1 millisecond')
      + ${timings.sweep} * interval '1 millisecond'
    where payment_hash = any(array(
      select payment_hash from sepal.invoices where check_after <= now() order by check_after limit ${CHECKS_AT_ONCE[wallet.isThrottled ? "throttled" : "usually"]}
      for update skip locked))
    returning payment_hash as "paymentHash", pubkey, verify_url as "verifyUrl",
      expires_at < ${fromNow(-timings.invoice * GRACE)} as "isOver", expires_at < ${fromNow(-ERROR_PATIENCE_MS)} as "isLongOver"`);

  await forEach(due, CHECKS_AT_ONCE.usually, async ({ isOver, isLongOver, ...invoice }) => {
    const { paymentHash, pubkey } = invoice;
    const { state } = await wallet.lookUp(invoice, stopping);
    if (state === "settled") return void (await creditInvoice(deps, paymentHash));
    if (state === "away" || state === "underway" || !(state === "refused" ? isLongOver : isOver)) return;
    if (state === "doubtful")
      log.warn(
        { pubkey, paymentHash },
        "The wallet's reply cannot tell paid from expired, so this invoice is not credited",
      );
    await db
      .update(invoices)
      .set({ checkAfter: null, address: null })
      .where(eq(invoices.paymentHash, paymentHash));
  });
}
