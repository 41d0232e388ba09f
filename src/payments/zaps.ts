import { and, eq, sql } from "drizzle-orm";
import { LRUCache } from "lru-cache";
import { forEach } from "../base/each.ts";
import { hashBytes } from "../base/hash.ts";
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
import { readRelay } from "../nostr/read.ts";
import { creditZap, type PurchaseDependencies } from "./purchases.ts";
import type { WatchedWallet } from "./wallet/watched.ts";

const ZAP_REQUEST_KIND = 9734;
export const ZAP_RECEIPT_KIND = 9735;
/** In seconds: how far back a relay is read at first, how late a receipt may be published, and how long the wallet may dither over one. */
const WINDOW = { first: 86_400, late: 3600, undecided: 7 * 86_400 };
/** Anyone can write receipts. These bound those that are held in a round, and those whose verdicts are remembered. */
const RECEIPTS = { held: 10_000, remembered: 100_000 };
/** The payments that the wallet is asked about in a round. */
const LOOK_UPS = { usually: 40, throttled: 3, atOnce: 4 };
/** Rounds until the wallet is asked again about a zap that it could not vouch for. They double each time. */
const RETRY_ROUNDS = { first: 2, most: 256 };

/** What has come of a receipt. `retryAt` is by `performance.now()`. */
type Verdict = "decided" | { tries: number; retryAt: number };

/** What a receipt says. It proves nothing. */
interface Claim {
  receipt: Pick<SignedEvent, "id" | "pubkey" | "created_at">;
  paymentHash: string;
  /** Of the zap request as it was written, and who signed that. */
  requestHash: string;
  sender: Pubkey;
}

interface Options {
  wallet: WatchedWallet;
  price: Order;
  recipient: Pubkey;
}

/** NIP-57: finds zaps by their receipts, and credits those that the wallet itself vouches for. */
export class ZapReader {
  readonly #deps: PurchaseDependencies & { timings: Timings };
  readonly #options: Options;
  /** By receipt and not by payment, so that a false one does not use up the true one. */
  readonly #judged = new LRUCache<string, Verdict>({
    maxSize: RECEIPTS.remembered,
    sizeCalculation: () => 1,
  });
  /** The signer of the last true receipt, whose others go first in a flood. */
  #trusted: Pubkey | undefined;

  constructor(deps: PurchaseDependencies & { timings: Timings }, options: Options) {
    this.#deps = deps;
    this.#options = options;
  }

  /** One for each relay, so that none holds up another. */
  tasks(): Task[] {
    const { settings, timings } = this.#deps;
    return settings.relays.map((relay) => ({
      name: `Reading zaps from ${new URL(relay).host}`,
      pause: timings.zaps,
      round: (stopping) => this.#read(relay, stopping),
    }));
  }

  /** One round for one relay. Its cursor passes only receipts that have been decided, so an outage of anything loses none. */
  async #read(relay: string, stopping: AbortSignal): Promise<void> {
    const { catalogue, timings } = this.#deps;
    const { recipient, wallet } = this.#options;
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
        if (judged === "decided") return;
        if (judged && judged.retryAt > performance.now()) leave(receipt, earliestUndecided);
        else if (claims.size >= RECEIPTS.held && receipt.pubkey !== this.#trusted) leave(receipt);
        else {
          const claim = claimOf(receipt, recipient);
          if (claim) claims.set(receipt.id, claim);
          else this.#judged.set(receipt.id, "decided");
        }
      },
    );

    const payments = await this.#uncredited([...claims.values()]);
    const later = payments.splice(LOOK_UPS[wallet.isThrottled ? "throttled" : "usually"]);
    for (const { receipt } of later.flat())
      leave(receipt, this.#triesOf(receipt) > 0 ? earliestUndecided : 0);
    let isAway = false;
    await forEach(payments, LOOK_UPS.atOnce, async (rivals) => {
      const outcome = isAway ? "away" : await this.#judge(rivals, stopping);
      isAway ||= outcome === "away";
      if (outcome === "away") return;
      for (const { receipt } of rivals) {
        this.#judged.set(receipt.id, outcome === "decided" ? outcome : this.#nextTry(receipt));
        if (outcome === "undecided") leave(receipt, earliestUndecided);
      }
    });
    if (!isWhole || isAway) return;
    await catalogue.db
      .update(zapCursors)
      .set({ readTo: fromUnixTime(readTo) })
      .where(and(eq(zapCursors.relay, relay), eq(zapCursors.recipient, recipient)));
  }

  #triesOf({ id }: Claim["receipt"]): number {
    const verdict = this.#judged.peek(id);
    return typeof verdict === "object" ? verdict.tries : 0;
  }

  #nextTry(receipt: Claim["receipt"]): Verdict {
    const tries = this.#triesOf(receipt);
    const rounds = Math.min(RETRY_ROUNDS.first * 2 ** tries, RETRY_ROUNDS.most);
    return { tries: tries + 1, retryAt: performance.now() + rounds * this.#deps.timings.zaps };
  }

  /** The claims to each payment. The likeliest come first, and those that have been asked about before come last. */
  async #uncredited(claims: Claim[]): Promise<Claim[][]> {
    if (claims.length === 0) return [];
    const rows = await this.#deps.catalogue.db
      .select({ paymentHash: purchases.paymentHash })
      .from(purchases)
      .where(
        isAnyOf(
          purchases.paymentHash,
          claims.map(({ paymentHash }) => paymentHash),
        ),
      );
    const credited = new Set(rows.map(({ paymentHash }) => paymentHash));
    const rank = ({ receipt }: Claim): number =>
      this.#triesOf(receipt) + (receipt.pubkey === this.#trusted ? 0 : 0.5);
    const byPayment = new Map<string, Claim[]>();
    for (const claim of claims.toSorted((a, b) => rank(a) - rank(b))) {
      const rivals = byPayment.get(claim.paymentHash) ?? [];
      rivals.push(claim);
      if (credited.has(claim.paymentHash)) this.#judged.set(claim.receipt.id, "decided");
      else byPayment.set(claim.paymentHash, rivals);
    }
    return [...byPayment.values()];
  }

  /** Asks the wallet about one payment, and credits it if one of the claims to it is true. */
  async #judge(rivals: Claim[], stopping: AbortSignal): Promise<"decided" | "undecided" | "away"> {
    const { wallet, price } = this.#options;
    const { paymentHash } = rivals[0] as Claim;
    const payment = await wallet.lookUp({ paymentHash }, stopping);
    if (payment.state === "away") return "away";
    if (payment.state !== "settled")
      return ["unpaid", "underway", "refused"].includes(payment.state) ? "undecided" : "decided";
    const { msats = 0, descriptionHashes } = payment;
    const claim = rivals.find(({ requestHash }) => descriptionHashes.includes(requestHash));
    if (claim && msats >= MSATS_PER_SAT) {
      await creditZap(this.#deps, { ...orderFor(price, msats), paymentHash, pubkey: claim.sender });
      this.#trusted = claim.receipt.pubkey;
    }
    return "decided";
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
    requestHash: hashBytes(description),
    sender: request.pubkey,
  };
}
