import PQueue from "p-queue";
import { deadline } from "../base/abort.ts";
import { subscriberOf } from "../base/address.ts";
import { Refusal } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import type { Task } from "../base/repeat.ts";
import { SingleFlight } from "../base/single-flight.ts";
import type { Timings } from "../base/timings.ts";
import type { Catalogue } from "../db/catalogue.ts";
import { quotaOf, readAccount } from "../policy/accounts.ts";
import type { Admission } from "../policy/admission.ts";
import type { DiskSpace } from "../policy/disk-space.ts";
import type { Uploader } from "../policy/uploader.ts";
import { formatSats, MSATS_PER_BTC, type Order } from "../protocol/price.ts";
import type { InvoiceState } from "../protocol/replies.ts";
import type { Settings } from "../settings/schema.ts";
import { offer, type Sale, watchInvoice } from "./invoices.ts";
import { Proofs } from "./proofs.ts";
import { beginWaiting, creditInvoice } from "./purchases.ts";
import { checkInvoices } from "./settlement.ts";
import { invoiceRequest, retentionNotice } from "./terms.ts";
import { forgetUncredited } from "./uncredited.ts";
import { type CheckedInvoice, openWallet } from "./wallet/open.ts";
import { RateLimited, WalletError } from "./wallet/wallet.ts";
import { WatchedWallet } from "./wallet/watched.ts";
import { ZapClaims } from "./zap-claims.ts";
import { ZapReceipts } from "./zap-receipts.ts";

/** Of one purchase. */
const MOST = { bytes: 1e14, seconds: 10 * 366 * 86_400, msats: MSATS_PER_BTC };
/** Buyers for whom this process is asking the wallet, and those who wait their turn. */
const BUYERS = { atOnce: 4, waiting: 200 };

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
  readonly notice: string | undefined;
  readonly proofs: Proofs;
  readonly #deps: ShopDependencies & { wallet: WatchedWallet };
  readonly #zaps: { claims: ZapClaims; receipts: ZapReceipts } | undefined;
  readonly #queue = new PQueue({ concurrency: BUYERS.atOnce });
  readonly #sales = new SingleFlight<string>();

  constructor(deps: ShopDependencies, price: Order, connection: NonNullable<Settings["wallet"]>) {
    const { log, settings } = deps;
    // A Lightning address has no relay to spare, and no notifications.
    const timings = "url" in connection ? { ...deps.timings, lookUp: deps.timings.sweep } : deps.timings;
    // Should this fail, the invoice's next look-up credits it.
    const onPaid = (paymentHash: string): void => void creditInvoice(deps, paymentHash).catch(() => {});
    const wallet = new WatchedWallet(openWallet(connection, onPaid), { log, timings });
    this.#deps = { ...deps, timings, wallet };
    this.price = price;
    this.notice = retentionNotice(settings);
    this.proofs = new Proofs(this.#deps);
    if (!settings.zapsTo) return;
    const claims = new ZapClaims(this.#deps, price, settings.zapsTo);
    this.#zaps = { claims, receipts: new ZapReceipts(this.#deps, claims, settings.zapsTo) };
  }

  get isWalletAway(): boolean {
    return this.#deps.wallet.isAway;
  }

  /** Gives a Lightning invoice. Paying it buys the order for the buyer. */
  async invoiceFor(
    buyer: Uploader,
    order: Order,
    purpose: Pick<Sale, "isRenewal" | "needsFreeQuota">,
  ): Promise<string> {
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
    const sale = { ...order, ...purpose, pubkey: buyer.pubkey };
    const address = buyer.address && subscriberOf(buyer.address);
    return await this.#sales.run(JSON.stringify(sale), () => this.#sell({ ...sale, address }));
  }

  watch(paymentHash: string): Promise<InvoiceState | undefined> {
    return watchInvoice(this.#deps, paymentHash);
  }

  /** What it does in the background, on any number of nodes. */
  tasks(): Task[] {
    const { catalogue, timings } = this.#deps;
    return [
      {
        name: "Asking the wallet about payments",
        pause: timings.sweep,
        round: (stopping) => this.#check(stopping),
      },
      {
        name: "Forgetting unpaid invoices",
        pause: timings.tidy,
        round: () => forgetUncredited(catalogue.db),
      },
      { name: "Finding room for zaps", pause: timings.tidy, round: () => beginWaiting(this.#deps) },
      ...(this.#zaps?.receipts.tasks() ?? []),
    ];
  }

  close(): void {
    this.#deps.wallet.close();
    this.#zaps?.receipts.close();
  }

  /** Invoices go first, since anyone can claim to have sent any number of zaps. */
  async #check(stopping: AbortSignal): Promise<void> {
    const allowed = this.#deps.wallet.lookUpsAllowed;
    const left = allowed > 0 ? allowed - (await checkInvoices(this.#deps, allowed, stopping)) : 0;
    if (left > 0) await this.#zaps?.claims.check(left, stopping);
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
    const { settings, timings, wallet } = this.#deps;
    try {
      return await wallet.requestInvoice(invoiceRequest(order, settings, timings), signal);
    } catch (cause) {
      const silence = cause instanceof RateLimited ? "has had too many requests" : "is not answering";
      const fault = cause instanceof WalletError ? `gave no invoice for ${formatSats(order.msats)}` : silence;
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
