import { expect, test } from "vitest";
import { noise } from "../support/fixtures.ts";
import { admin, alice, bob } from "../support/person.ts";
import { now } from "../support/scratch.ts";
import { verdict } from "../support/sepal.ts";
import { invoiceOf, order, quotaOf, startShop, stateOf } from "../support/wallet.ts";

const lookUps = ({ wallet }) => wallet.calls.filter(({ method }) => method === "lookup_invoice").length;
const expire = ({ sql }, days = 1) =>
  sql`update sepal.invoices set expires_at = now() - ${days} * interval '1 day', check_after = now()`;

async function afterMoreLookUps(server, count = 2) {
  const before = lookUps(server);
  await expect.poll(() => lookUps(server)).toBeGreaterThanOrEqual(before + count);
}

test("credits an invoice once when proofs race on two nodes, and with the wallet's own word", async () => {
  const first = await startShop();
  const second = await startShop(first.options, {}, first.wallet);
  const proof = { "x-lightning": first.wallet.pay(await invoiceOf(alice, first, 10_000)) };
  const replies = await Promise.all(
    Array.from({ length: 12 }, (_, i) => alice.upload(i % 2 ? first : second, noise(900), proof)),
  );
  expect(replies.map(({ status }) => status)).toEqual(replies.map(() => 201));
  expect(await quotaOf(alice, second)).toBe(11_000);
  expect(await admin.call(first, "listpurchases")).toMatchObject([
    { pubkey: alice.pubkey, msats: 5000, via: "invoice" },
  ]);
});

test("credits what was paid while no server ran, however long ago it expired, and nothing else", async () => {
  const before = await startShop({}, { sweep: 60_000 });
  const [paid, unpaid] = [await invoiceOf(alice, before, 10_000), await invoiceOf(bob, before, 10_000)];
  await expire(before, 0.5);
  await before.sql`update sepal.invoices set expires_at = now() - interval '90 days' where pubkey = ${alice.pubkey}`;
  await before.close();
  before.wallet.pay(paid);

  const server = await startShop(before.options, {}, before.wallet);
  await expect
    .poll(() => Promise.all([stateOf(server, paid), stateOf(server, unpaid)]))
    .toEqual(["paid", "expired"]);
  expect([await quotaOf(alice, server), await quotaOf(bob, server)]).toEqual([11_000, 1000]);
});

test("an unpaid invoice is never credited, though the wallet shows its preimage, and is forgotten in the end", async () => {
  const server = await startShop({}, { tidy: 100 });
  const reply = await alice.upload(server, noise(2000));
  const invoice = reply.headers.get("x-lightning");
  Object.assign(server.wallet.find(invoice), { state: undefined, settled_at: 0 });
  await afterMoreLookUps(server);
  const said = JSON.stringify([
    [...reply.headers],
    await reply.text(),
    await server.sql`select * from sepal.invoices`,
    server.logLines,
  ]);
  expect(said).not.toContain(server.wallet.find(invoice).preimage);
  expect(await stateOf(server, invoice)).toBe("open");

  await expire(server, 2);
  await expect.poll(() => server.sql`select from sepal.invoices`).toHaveLength(0);
  expect(await quotaOf(alice, server)).toBe(1000);
});

test("goes by settled_at where the wallet gives no state, and waits for a payment that is on its way", async () => {
  const server = await startShop();
  const invoice = await invoiceOf(alice, server, 10_000);
  server.wallet.find(invoice).state = "accepted";
  await expire(server);
  await afterMoreLookUps(server);
  expect(await stateOf(server, invoice)).toBe("open");
  Object.assign(server.wallet.find(invoice), { state: undefined, settled_at: 1_700_000_000 });
  await expect.poll(() => quotaOf(alice, server)).toBe(11_000);
});

test("a wallet that is away stops only new purchases, and loses no payment", async () => {
  const server = await startShop({}, { wallet: 1500 });
  const { wallet } = server;
  const [proved, silent] = [await invoiceOf(alice, server, 10_000), await invoiceOf(bob, server, 10_000)];
  wallet.isAway = true;
  wallet.pay(silent);
  await expire(server, 30);

  const [ordered, uploaded] = await Promise.all([
    verdict(order(bob, server, 20_000)),
    verdict(bob.upload(server, noise(2000))),
  ]);
  expect(ordered).toBe("503 The server's wallet is not answering. Try again later.");
  expect(uploaded).toMatch(
    /^413 Your quota is too small, and more cannot be bought now. The server's wallet is not answering/,
  );
  await bob.keep(server, noise());
  await alice.keep(server, noise(5000), { "x-lightning": wallet.pay(proved) });
  expect((await server.fetch("/ready")).status).toBe(200);

  wallet.isAway = false;
  await expect.poll(() => quotaOf(bob, server)).toBe(11_000);
  expect(server.logLines.join()).not.toContain(wallet.secret);
});

test("a wallet's errors are no word on an invoice until a week after it has expired", async () => {
  const server = await startShop();
  const invoice = await invoiceOf(alice, server, 10_000);
  server.wallet.error = "INTERNAL";
  expect(await verdict(order(bob, server, 10_000))).toBe(
    "503 The server's wallet gave no invoice for 5 sat. Try again later.",
  );
  await expire(server, 6);
  await afterMoreLookUps(server);
  expect(await stateOf(server, invoice)).toBe("open");
  await expire(server, 8);
  await expect
    .poll(() => server.sql`select from sepal.invoices where check_after is not null`)
    .toHaveLength(0);
  expect(await quotaOf(alice, server)).toBe(1000);
});

test("does not credit an invoice for which the wallet says the same whether it was paid or expired", async () => {
  const server = await startShop();
  const [paid, expired] = [await invoiceOf(alice, server, 10_000), await invoiceOf(bob, server, 10_000)];
  const asLnbits = (invoice, expires_at) =>
    Object.assign(server.wallet.find(invoice), {
      state: undefined,
      created_at: 1000,
      settled_at: 1000,
      expires_at,
    });
  asLnbits(paid, now() + 600);
  asLnbits(expired, now() - 600);
  await expire(server, 0.01);
  await expect
    .poll(() => Promise.all([stateOf(server, paid), stateOf(server, expired)]))
    .toEqual(["paid", "expired"]);
  expect(server.logLines.join()).toMatch(new RegExp(`${bob.pubkey}.*cannot tell paid from expired`));
});

test("credits an invoice that was paid from the operator's own wallet", async () => {
  const server = await startShop();
  const invoice = await invoiceOf(alice, server, 10_000);
  Object.assign(server.wallet.find(invoice), { type: "outgoing", state: "settled" });
  await expect.poll(() => quotaOf(alice, server)).toBe(11_000);
});

test("being told to slow down closes no invoice, and is one line in the log", async () => {
  const server = await startShop();
  const invoice = await invoiceOf(alice, server, 10_000);
  server.wallet.error = "RATE_LIMITED";
  await expire(server, 30);
  await afterMoreLookUps(server, 3);
  server.wallet.error = undefined;
  server.wallet.pay(invoice);
  await expect.poll(() => quotaOf(alice, server)).toBe(11_000);
  expect(server.logLines.join().match(/The wallet (does not|is able to) say/g)).toEqual([
    "The wallet does not say",
    "The wallet is able to say",
  ]);
});
