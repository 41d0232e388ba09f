import { createHash } from "node:crypto";
import { and, eq, sql } from "drizzle-orm";
import { LRUCache } from "lru-cache";
import { deadline } from "../base/abort.ts";
import { forEach } from "../base/each.ts";
import type { Pubkey } from "../base/ids.ts";
import { parseInvoice } from "../base/invoice.ts";
import { MSATS_PER_SAT, type Order, orderFor } from "../base/price.ts";
import type { Task } from "../base/repeat.ts";
import { parseJson } from "../base/text.ts";
import type { Timings } from "../base/timings.ts";
import { fromUnixTime, unixTime } from "../base/units.ts";
import { fromNow, inSeconds, isAnyOf } from "../db/fragments.ts";
import { purchases, zapCursors } from "../db/schema.ts";
import { type SignedEvent, tagValues, verifiedEvent } from "../nostr/event.ts";
import { readRelay } from "../nostr/relays.ts";
import { creditZap, type PurchaseParts } from "./purchases.ts";
import { type Wallet, WalletError } from "./wallet/wallet.ts";

const ZAP_REQUEST_KIND = 9734;
export const ZAP_RECEIPT_KIND = 9735;
/** In seconds: how far back a relay is read at first, how late a receipt may be published, and how long the wallet may dither over one. */
const WINDOW = { first: 86_400, late: 3600, undecided: 7 * 86_400 };
/** Anyone can write receipts. These bound those that are held in a round, asked about in a round, and remembered. */
const RECEIPTS = { held: 10_000, asked: 40, atOnce: 4, remembered: 100_000 };
/** How many rounds pass before the wallet is asked again about a zap that it could not vouch for yet. */
const ROUNDS_BEFORE_RETRY = 4;

/** What a receipt says. It proves nothing. */
interface Claim {
  receipt: Pick<SignedEvent, "id" | "pubkey" | "created_at">;
  paymentHash: string;
  /** Of the zap request as it was written, and who signed that. */
  requestHash: string;
  sender: Pubkey;
}

interface Options {
  wallet: Wallet;
  price: Order;
  recipient: Pubkey;
}

/** NIP-57: finds zaps by their receipts, and credits those that the wallet itself vouches for. */
export class ZapReader {
  readonly #parts: PurchaseParts & { timings: Timings };
  readonly #options: Options;
  /** By receipt and not by payment, so that a false one does not use up the true one. */
  readonly #judged = new LRUCache<string, "decided" | "undecided">({
    maxSize: RECEIPTS.remembered,
    sizeCalculation: () => 1,
  });
  /** The signer of the last true receipt, whose others go first in a flood. */
  #trusted: Pubkey | undefined;

  constructor(parts: PurchaseParts & { timings: Timings }, options: Options) {
    this.#parts = parts;
    this.#options = options;
  }

  /** One for each relay, so that none holds up another. */
  tasks(): Task[] {
    const { settings, timings } = this.#parts;
    return settings.relays.map((relay) => ({
      name: `Reading zaps from ${new URL(relay).host}`,
      pause: timings.zaps,
      round: (stopping) => this.#read(relay, stopping),
    }));
  }

  /** One round for one relay. Its cursor passes only receipts that have been decided, so an outage of anything loses none. */
  async #read(relay: string, stopping: AbortSignal): Promise<void> {
    const { catalogue, timings } = this.#parts;
    const { recipient } = this.#options;
    const readAfter = fromNow(timings.zaps / 2);
    const [turn] = await catalogue.db
      .insert(zapCursors)
      .values({ relay, recipient, readTo: fromNow(-WINDOW.first * 1000), readAfter })
      .onConflictDoUpdate({
        target: [zapCursors.relay, zapCursors.recipient],
        set: { readAfter },
        setWhere: sql`${zapCursors.readAfter} <= now()`,
      })
      .returning({ readTo: inSeconds(zapCursors.readTo) });
    if (!turn) return;

    let readTo = unixTime();
    const leave = ({ created_at }: Claim["receipt"], earliest = 0): void => {
      readTo = Math.min(readTo, Math.max(created_at + WINDOW.late, earliest));
    };
    const earliestUndecided = readTo - WINDOW.undecided;
    const claims = new Map<string, Claim>();
    const filter = { kinds: [ZAP_RECEIPT_KIND], "#p": [recipient], since: turn.readTo - WINDOW.late };
    const isWhole = await readRelay(
      relay,
      filter,
      { timeout: timings.relay, signal: stopping },
      (receipt) => {
        const judged = this.#judged.get(receipt.id);
        if (judged === "undecided") leave(receipt, earliestUndecided);
        else if (judged) return;
        else if (claims.size >= RECEIPTS.held && receipt.pubkey !== this.#trusted) leave(receipt);
        else {
          const claim = claimOf(receipt, recipient);
          if (claim) claims.set(receipt.id, claim);
          else this.#judged.set(receipt.id, "decided");
        }
      },
    );

    const fresh = await this.#uncredited([...claims.values()]);
    for (const { receipt } of fresh.splice(RECEIPTS.asked)) leave(receipt);
    await forEach(fresh, RECEIPTS.atOnce, async (claim) => {
      const isDecided = await this.#judge(claim, stopping);
      const ttl = isDecided ? 0 : ROUNDS_BEFORE_RETRY * timings.zaps;
      this.#judged.set(claim.receipt.id, isDecided ? "decided" : "undecided", { ttl });
      if (!isDecided) leave(claim.receipt, earliestUndecided);
    });
    if (!isWhole) return;
    await catalogue.db
      .update(zapCursors)
      .set({ readTo: fromUnixTime(readTo) })
      .where(and(eq(zapCursors.relay, relay), eq(zapCursors.recipient, recipient)));
  }

  /** The likeliest first. */
  async #uncredited(claims: Claim[]): Promise<Claim[]> {
    if (claims.length === 0) return [];
    const rows = await this.#parts.catalogue.db
      .select({ paymentHash: purchases.paymentHash })
      .from(purchases)
      .where(
        isAnyOf(
          purchases.paymentHash,
          claims.map(({ paymentHash }) => paymentHash),
        ),
      );
    const credited = new Set(rows.map(({ paymentHash }) => paymentHash));
    for (const { receipt, paymentHash } of claims)
      if (credited.has(paymentHash)) this.#judged.set(receipt.id, "decided");
    const rank = ({ receipt }: Claim): number => (receipt.pubkey === this.#trusted ? 0 : 1);
    return claims.filter(({ paymentHash }) => !credited.has(paymentHash)).sort((a, b) => rank(a) - rank(b));
  }

  /** Answers whether that is the wallet's last word. Its silence is thrown, and ends the round. */
  async #judge(
    { receipt, paymentHash, requestHash, sender }: Claim,
    stopping: AbortSignal,
  ): Promise<boolean> {
    const { wallet, price } = this.#options;
    using limit = deadline(this.#parts.timings.wallet, stopping);
    const payment = await wallet.lookUp({ paymentHash }, limit.signal).catch((error: unknown) => {
      if (error instanceof WalletError) return undefined;
      throw error;
    });
    if (payment?.state !== "settled") return payment?.state === "unknown";
    const { msats = 0, descriptionHashes } = payment;
    if (msats < MSATS_PER_SAT || !descriptionHashes.includes(requestHash)) return true;
    await creditZap(this.#parts, { ...orderFor(price, msats), paymentHash, pubkey: sender });
    this.#trusted = receipt.pubkey;
    return true;
  }
}

function claimOf(receipt: SignedEvent, recipient: Pubkey): Claim | undefined {
  const [description = ""] = tagValues(receipt, "description");
  const request = verifiedEvent(parseJson(description));
  const invoice = parseInvoice(tagValues(receipt, "bolt11")[0]);
  if (!invoice || request?.kind !== ZAP_REQUEST_KIND || tagValues(request, "p").join() !== recipient)
    return undefined;
  const { id, pubkey, created_at } = receipt;
  return {
    receipt: { id, pubkey, created_at },
    paymentHash: invoice.paymentHash,
    requestHash: createHash("sha256").update(description).digest("hex"),
    sender: request.pubkey,
  };
}
