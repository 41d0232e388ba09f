import PQueue from "p-queue";
import { deadline } from "../base/abort.ts";
import { subscriberOf } from "../base/address.ts";
import { Refusal } from "../base/errors.ts";
import { hashBytes } from "../base/hash.ts";
import type { Log } from "../base/log.ts";
import { formatSats, formatTerms, MSATS_PER_BTC, type Order } from "../base/price.ts";
import type { Task } from "../base/repeat.ts";
import { SingleFlight } from "../base/single-flight.ts";
import type { Timings } from "../base/timings.ts";
import type { Catalogue } from "../db/catalogue.ts";
import { quotaOf, readAccount } from "../policy/accounts.ts";
import type { Admission, Uploader } from "../policy/admission.ts";
import type { DiskSpace } from "../policy/disk-space.ts";
import { describeRetention } from "../policy/retention.ts";
import type { Settings } from "../settings/schema.ts";
import { forgetExpired, offer, type Sale } from "./invoices.ts";
import { beginWaiting, creditInvoice } from "./purchases.ts";
import { checkInvoices } from "./settlement.ts";
import { type CheckedInvoice, openWallet } from "./wallet/open.ts";
import { WalletError } from "./wallet/wallet.ts";
import { WatchedWallet } from "./wallet/watched.ts";
import { ZapReader } from "./zaps.ts";

/** Of one purchase. */
const MOST = { bytes: 1e14, seconds: 10 * 366 * 86_400, msats: MSATS_PER_BTC };
/** Buyers for whom this process is asking the wallet, and those who wait their turn. */
const BUYERS = { atOnce: 4, waiting: 200 };
/** As much as BOLT 11 takes, in bytes. */
const MAX_DESCRIPTION = 639;

export interface ShopDependencies {
  admission: Admission;
  catalogue: Catalogue;
  disk: DiskSpace;
  log: Log;
  settings: Settings;
  timings: Timings;
}

/** Sells space. It exists only where a wallet is set. */
export class Shop {
  readonly price: Order;
  readonly #deps: ShopDependencies;
  readonly #wallet: WatchedWallet;
  readonly #queue = new PQueue({ concurrency: BUYERS.atOnce });
  readonly #sales = new SingleFlight<string>();

  constructor(deps: ShopDependencies, price: Order, wallet: NonNullable<Settings["wallet"]>) {
    this.price = price;
    this.#deps = deps;
    this.#wallet = new WatchedWallet(openWallet(wallet), deps);
  }

  /** What a buyer is told before paying, where uploads do not stay for ever. */
  get notice(): string | undefined {
    const { retention } = this.#deps.settings;
    return retention.length > 0
      ? `Paid or not, this server's rules ${describeRetention(retention)}.`
      : undefined;
  }

  /** Gives a Lightning invoice. Paying it buys the order for the buyer. */
  async invoiceFor(buyer: Uploader, order: Order, isRenewal = false): Promise<string> {
    const { admission, catalogue, disk, settings } = this.#deps;
    checkLimits(order);
    using room = disk.reserve();
    await room.expect(0);
    const [account] = await Promise.all([
      readAccount(catalogue.db, buyer.pubkey),
      admission.admitBuyer(buyer),
    ]);
    if (!Number.isFinite(quotaOf(account, settings.quota)))
      throw new Refusal("forbidden", "This key has no quota here, and so no need to buy space.");
    const sale = { ...order, pubkey: buyer.pubkey, isRenewal };
    const address = buyer.address && subscriberOf(buyer.address);
    return await this.#sales.run(JSON.stringify(sale), () => this.#sell({ ...sale, address }));
  }

  /** BUD-07. Only a payer learns an invoice's preimage, so the wallet need not be asked. */
  async redeem(preimage: string): Promise<void> {
    if (!/^[0-9a-f]{64}$/i.test(preimage))
      throw new Refusal("malformed", "X-Lightning must be a preimage of 64 hex digits.");
    if (!(await creditInvoice(this.#deps, hashBytes(Buffer.from(preimage, "hex")))))
      throw new Refusal("malformed", "X-Lightning is not the preimage of an invoice from this server.");
  }

  /** What it does in the background, on any number of nodes. */
  tasks(): Task[] {
    const deps = this.#deps;
    const { catalogue, settings, timings } = deps;
    const { zapsTo: recipient } = settings;
    return [
      {
        name: "Asking the wallet about invoices",
        pause: timings.sweep,
        round: (stopping) => checkInvoices(deps, this.#wallet, stopping),
      },
      { name: "Forgetting unpaid invoices", pause: timings.tidy, round: () => forgetExpired(catalogue.db) },
      { name: "Finding room for zaps", pause: timings.tidy, round: () => beginWaiting(deps) },
      ...(recipient
        ? new ZapReader(deps, { wallet: this.#wallet, price: this.price, recipient }).tasks()
        : []),
    ];
  }

  close(): void {
    this.#wallet.close();
  }

  /** No transaction is open while the wallet is asked, so the sale is judged both before that and after. */
  async #sell(sale: Sale): Promise<string> {
    if (this.#queue.size >= BUYERS.waiting)
      throw new Refusal("unavailable", "Too many people are buying at once. Try again shortly.");
    using limit = deadline(this.#deps.timings.wallet);
    return await this.#queue.add(
      async () =>
        (await offer(this.#deps, sale)) ??
        ((await offer(this.#deps, sale, await this.#askWallet(sale, limit.signal))) as string),
    );
  }

  async #askWallet(order: Order, signal: AbortSignal): Promise<CheckedInvoice> {
    const { settings, timings } = this.#deps;
    const host = settings.publicUrl ? new URL(settings.publicUrl[0]).host : "a Sepal media server";
    const description = `${formatTerms(order)} on ${host}. ${this.notice ?? ""}`
      .trim()
      .slice(0, MAX_DESCRIPTION);
    const request = { msats: order.msats, description, lifetime: Math.ceil(timings.invoice / 1000) };
    try {
      return await this.#wallet.requestInvoice(request, signal);
    } catch (cause) {
      const fault =
        cause instanceof WalletError ? `gave no invoice for ${formatSats(order.msats)}` : "is not answering";
      throw new Refusal("unavailable", `The server's wallet ${fault}. Try again later.`, {
        cause,
        retryAfter: 60,
      });
    }
  }
}

function checkLimits({ bytes, seconds, msats }: Order): void {
  if (bytes === 0) throw new Refusal("malformed", "A purchase must be for 1 byte at least.");
  if (bytes > MOST.bytes || seconds > MOST.seconds || msats > MOST.msats)
    throw new Refusal("malformed", "A purchase may be for 100 TB, 10 years and 1 BTC at most.");
}
