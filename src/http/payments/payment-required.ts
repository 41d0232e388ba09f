import type { MiddlewareHandler } from "hono";
import { Refusal } from "../../base/errors.ts";
import { ANONYMOUS } from "../../base/ids.ts";
import type { Core } from "../../core.ts";
import { signerOf } from "../../nostr/authorization.ts";
import type { Shop } from "../../payments/shop.ts";
import { OverQuota } from "../../policy/quota.ts";
import { formatOrder, smallestOrder } from "../../protocol/price.ts";
import type { Settings } from "../../settings/schema.ts";
import { type Context, type Env, header, requesterOf } from "../common/context.ts";
import { paymentsUrl } from "../common/origin.ts";
import { PaymentRequired } from "../common/refusals.ts";

/** BUD-07: a request that brings a proof has its payment looked for first, and then goes its usual way, whatever was found. */
export function redeemProof({ signatures }: Core, shop: Shop): MiddlewareHandler<Env> {
  return async (c, next) => {
    const proof = header(c, "x-lightning")?.replace(/^"(.*)"$/, "$1");
    if (proof)
      c.set("proof", await shop.proofs.redeem(proof, await signerOf(signatures, header(c, "authorization"))));
    await next();
  };
}

/** BUD-07: turns a refusal for a full quota into an invoice for the least that would do. Any other error passes through. */
export async function askForPayment(
  c: Context,
  settings: Settings,
  shop: Shop,
  error: unknown,
): Promise<unknown> {
  // An unsigned request has no key to credit.
  if (!(error instanceof OverQuota) || error.shortfall.pubkey === ANONYMOUS) return error;
  // Its sender may have paid, and an app that is given an invoice pays again.
  if (c.get("proof") === "unconfirmed")
    return new Refusal(
      "unavailable",
      "The server's wallet has not confirmed this payment yet. Do not pay again: try again shortly.",
      { retryAfter: 20 },
    );
  if (c.get("proof") === "wrong")
    return new Refusal(
      "malformed",
      "X-Lightning is not the preimage of an invoice from this server, and its wallet shows no new payment from you.",
    );
  const order = smallestOrder(shop.price, error.shortfall.bytes);
  try {
    const invoice = await shop.invoiceFor(requesterOf(c, settings, error.shortfall), order, {
      needsFreeQuota: true,
    });
    // Some apps cannot pay, and show only the first 200 characters.
    const advice = `Buy more space at ${paymentsUrl(c.env.incoming, settings)} (${formatOrder(order)}).`;
    return new PaymentRequired([advice, shop.notice, error.message].filter(Boolean).join(" "), invoice);
  } catch (failure) {
    if (!(failure instanceof Refusal)) return failure;
    // Not the failure's own status: an app would take a 503 to mean that sending the file again could help.
    return new Refusal(
      "over-quota",
      `Your quota is too small, and more cannot be bought now. ${failure.message} ${error.message}`,
    );
  }
}
