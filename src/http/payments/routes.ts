import { Hono } from "hono";
import { npubEncode } from "nostr-tools/nip19";
import { z } from "zod";
import { Refusal } from "../../base/errors.ts";
import { parseInput } from "../../base/input.ts";
import { parseJson } from "../../base/text.ts";
import type { Core } from "../../core.ts";
import { requirePayload } from "../../nostr/http-token.ts";
import type { Shop } from "../../payments/shop.ts";
import { findEnding, findWaiting } from "../../payments/space.ts";
import { freeQuotaOf, quotaOf, readAccount } from "../../policy/accounts.ts";
import { GB, MSATS_PER_BTC, orderOf } from "../../protocol/price.ts";
import type { Offer, OwnSpace } from "../../protocol/replies.ts";
import { smallBody } from "../common/body.ts";
import { CACHED_BRIEFLY, type Env, type Handler, requesterOf } from "../common/context.ts";
import { requireHttpToken } from "../common/http-token.ts";
import { redeemProof } from "./payment-required.ts";

const UNIT = "GBSpace";

/** Blossom's pull request 76, and BUD-07's proof of payment. They come before the routes that take uploads. */
export function paymentRoutes(core: Core, shop: Shop): Hono<Env> {
  return new Hono<Env>()
    .use(redeemProof(core, shop))
    .get("/payment", getPrice(core, shop))
    .post("/payment", postOrder(core, shop))
    .get("/payment/:hash{[0-9a-f]{64}}", getInvoiceState(shop))
    .get("/self", getSelf(core));
}

function getPrice({ settings: { zapsTo } }: Core, { price, notice }: Shop): Handler {
  const body: Offer = {
    unit: UNIT,
    interval: { day: price.seconds / 86_400 },
    cost: { currency: "BTC", amount: (price.msats * (GB / price.bytes)) / MSATS_PER_BTC },
    smallest: price,
    notice,
    zaps_to: zapsTo && npubEncode(zapsTo),
  };
  return (c) => c.json(body, 200, CACHED_BRIEFLY);
}

const orderShape = z.object({
  units: z.number("must be a number of GB").positive("must be above 0").max(1e9, "is too large"),
  quantity: z.int("must be a whole number of periods").positive("must be above 0").max(1e9, "is too large"),
  renew: z.boolean().optional(),
});

function postOrder(core: Core, shop: Shop): Handler {
  const { settings } = core;
  return async (c) => {
    const token = await requireHttpToken(c, core);
    const body = await smallBody(c.env);
    if (token.payload) requirePayload(token, body);
    const { units, quantity, renew } = parseInput(orderShape, parseJson(String(body)), "The body");
    const order = orderOf(shop.price, Math.round(units * GB), quantity);
    return c.json({
      pr: await shop.invoiceFor(requesterOf(c, settings, token), order, { isRenewal: renew }),
    });
  };
}

/** Sepal's own. It takes no token, since a signer may ask its owner about each, and it tells nothing but the state. */
function getInvoiceState(shop: Shop): Handler {
  return async (c) => {
    const state = await shop.watch(c.req.param("hash") as string);
    if (!state) throw new Refusal("not-found", "This server has no invoice with that payment hash.");
    return c.json({ state });
  };
}

function getSelf(core: Core): Handler {
  const { catalogue, settings } = core;
  return async (c) => {
    const { pubkey } = await requireHttpToken(c, core);
    const [account, ending, waiting] = await Promise.all([
      readAccount(catalogue.db, pubkey),
      findEnding(catalogue, pubkey),
      findWaiting(catalogue, pubkey),
    ]);
    const body: OwnSpace = {
      pubkey: npubEncode(pubkey),
      quota: { used: account.used / GB, total: quotaOf(account, settings.quota) / GB, unit: UNIT },
      free_quota: freeQuotaOf(account, settings.quota) / GB,
      expires: ending?.time ?? null,
      expiring: (ending?.bytes ?? 0) / GB,
      waiting: waiting / GB,
    };
    return c.json(body);
  };
}
