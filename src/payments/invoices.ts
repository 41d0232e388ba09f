import { and, eq, gt, sql } from "drizzle-orm";
import { Refusal } from "../base/errors.ts";
import type { Pubkey } from "../base/ids.ts";
import { formatSpace, type Order } from "../base/price.ts";
import type { Timings } from "../base/timings.ts";
import type { Catalogue } from "../db/catalogue.ts";
import type { Queries } from "../db/connection.ts";
import { fromNow, NOW } from "../db/fragments.ts";
import { invoices, purchases } from "../db/schema.ts";
import type { Settings } from "../settings/schema.ts";
import { type Fit, findEnding, fits, measureFit, sell } from "./space.ts";
import type { CheckedInvoice } from "./wallet/open.ts";

/** Invoices that can still be paid. */
const MAX_OPEN = { key: 10, address: 50, server: 2000 };
/** Expired ones are kept for a while, for a preimage that comes late. */
const EXPIRED = { milliseconds: 86_400_000, count: 20_000 };
/** Of its lifetime, an invoice that is given out again has at least this share left. */
const LEFT_FOR_REUSE = 1 / 5;
/** A wallet may say what it likes, and BOLT 11 allows for centuries. */
const LONGEST_LIFETIME = 30 * 86_400;

export interface Sale extends Order {
  pubkey: Pubkey;
  /** The subscriber that asks. */
  address: string | undefined;
  isRenewal: boolean;
}

interface Parts {
  catalogue: Catalogue;
  settings: Settings;
  timings: Timings;
}

/**
 * Gives the invoice for a sale, and holds its room. That is an open one for the same sale if there is one, and else the one
 * that was `made`. Without that it gives nothing, having refused what it would refuse with one.
 */
export function offer(
  { catalogue, settings, timings }: Parts,
  sale: Sale,
  made?: CheckedInvoice,
): Promise<string | undefined> {
  return sell(catalogue, async (write) => {
    const { tx } = write;
    const open = await findOpen(tx, sale, timings.invoice * LEFT_FOR_REUSE);
    const fit = await measureFit(write, settings, { ...sale, paymentHash: open?.paymentHash });
    const isRenewal = sale.isRenewal && checkRenewal(sale, await findEnding(write, sale.pubkey));
    if (!isRenewal && !fits(fit)) throw noRoom(fit);
    const hold = { base: fit.base, held: isRenewal ? 0 : fit.needed, heldUntil: fromNow(timings.invoice) };
    if (open) {
      // Whoever asks again may have just paid it.
      await tx
        .update(invoices)
        .set({ ...hold, checkAfter: NOW })
        .where(eq(invoices.paymentHash, open.paymentHash));
      return open.text;
    }
    await checkCounts(tx, sale);
    if (!made) return undefined;

    const { paymentHash, text, verifyUrl, lifetime } = made;
    const expiresAt = fromNow(Math.min(lifetime, LONGEST_LIFETIME) * 1000);
    const isNew = (await tx.$count(purchases, eq(purchases.paymentHash, paymentHash))) === 0;
    const row = { ...sale, ...hold, paymentHash, text, verifyUrl, expiresAt };
    const added = isNew ? await tx.insert(invoices).values(row).onConflictDoNothing().returning() : [];
    if (added.length === 0)
      throw new Refusal("unavailable", "The server's wallet gave an invoice that it has given before.");
    return text;
  });
}

async function findOpen(
  tx: Queries,
  sale: Sale,
  leastLeft: number,
): Promise<{ paymentHash: string; text: string } | undefined> {
  const isSame = (["pubkey", "bytes", "seconds", "msats", "isRenewal"] as const).map((key) =>
    eq(invoices[key], sale[key]),
  );
  const [open] = await tx
    .select({ paymentHash: invoices.paymentHash, text: invoices.text })
    .from(invoices)
    .where(and(gt(invoices.expiresAt, fromNow(leastLeft)), ...isSame))
    .limit(1);
  return open;
}

/** A renewal takes the place of space that ends, and so needs no room of its own. */
function checkRenewal({ bytes }: Sale, ending: { bytes: number } | undefined): true {
  if (!ending) throw new Refusal("malformed", "This key has no bought space to renew.");
  if (bytes > ending.bytes)
    throw new Refusal(
      "malformed",
      `Only the ${formatSpace(ending.bytes)} that ends next can be renewed. Buy more on its own.`,
    );
  return true;
}

function noRoom({ needed, unsold }: Fit): Refusal {
  return needed <= unsold
    ? new Refusal(
        "no-space",
        "The server's last room is held for invoices that are not yet paid. Try again in a quarter of an hour.",
      )
    : new Refusal(
        "no-space",
        `The server has ${unsold > 0 ? `only ${formatSpace(unsold)}` : "no space"} left to sell.`,
      );
}

async function checkCounts(tx: Queries, { pubkey, address }: Sale): Promise<void> {
  const [reached] = await tx.execute<{ limit: keyof typeof MAX_OPEN | null }>(sql`
    select case
      when count(*) filter (where pubkey = ${pubkey}) >= ${MAX_OPEN.key} then 'key'
      when count(*) filter (where address = ${address ?? null}) >= ${MAX_OPEN.address} then 'address'
      when count(*) >= ${MAX_OPEN.server} then 'server' end as limit
    from sepal.invoices where expires_at > now()`);
  const limit = reached?.limit;
  if (!limit) return;
  throw new Refusal(
    limit === "server" ? "unavailable" : "rate-limited",
    `This ${limit} has reached the limit of ${MAX_OPEN[limit]} unpaid invoices. Pay one, or wait until it expires.`,
    { retryAfter: 300 },
  );
}

export type InvoiceState = "open" | "paid" | "expired";

/** Someone is waiting for this one, so the wallet is asked about it in the next round. */
export async function watchInvoice(db: Queries, paymentHash: string): Promise<InvoiceState | undefined> {
  const [row] = await db.execute<{ state: InvoiceState | null }>(sql`
    with hastened as (
      update sepal.invoices set check_after = now()
      where payment_hash = ${paymentHash} and check_after > now() and expires_at > now())
    select coalesce(
      (select 'paid' from sepal.purchases where payment_hash = ${paymentHash} and via = 'invoice'),
      (select case when check_after is null then 'expired' else 'open' end from sepal.invoices where payment_hash = ${paymentHash})
    ) as state`);
  return row?.state ?? undefined;
}

/** Only those that the wallet has called unpaid. The others may be someone's money. */
export async function forgetExpired(db: Queries): Promise<void> {
  await db.execute(sql`
    delete from sepal.invoices where payment_hash = any(array(
      select payment_hash from sepal.invoices where check_after is null and expires_at <= greatest(
        ${fromNow(-EXPIRED.milliseconds)},
        (select expires_at from sepal.invoices where check_after is null order by expires_at desc offset ${EXPIRED.count} limit 1))
      for update skip locked))`);
}
