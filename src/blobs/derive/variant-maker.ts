import { LRUCache } from "lru-cache";
import PQueue from "p-queue";
import { type Address, subscriberOf } from "../../base/address.ts";
import { isRefusal, unlessRefused } from "../../base/errors.ts";
import type { Sha256 } from "../../base/ids.ts";
import { SingleFlight } from "../../base/single-flight.ts";
import type { Catalogue } from "../../db/catalogue.ts";
import type { Optimised } from "../../media/facts.ts";
import { isOrdinary, nameOf, type Target } from "../../media/image/variant.ts";
import type { Media, Requester } from "../../media/media.ts";
import { isBusy, refuseBusy } from "../../media/refusals.ts";
import type { DiskSpace } from "../../policy/disk-space.ts";
import type { RateLimits } from "../../policy/rate-limits.ts";
import type { Spool } from "../../store/spool.ts";
import { copies } from "../../store/store.ts";
import { noSuchBlob } from "../blob.ts";
import type { LiveBlob } from "../read/lookup.ts";
import type { Reader } from "../read/reader.ts";
import type { Writer } from "../write/writer.ts";
import { type Family, findFamily } from "./family.ts";

/** Of variants, at a few hundred bytes each. */
const MAX_REMEMBERED = 50_000;

/** A source is copied to the spool before it waits for a decoder, so an address has only a few under way. */
const RENDERING = { each: 4, waitingEach: 64, all: 256 };

export interface MakerDependencies {
  rates: RateLimits;
  disk: DiskSpace;
  catalogue: Catalogue;
  reader: Reader;
  writer: Writer;
  media: Media;
  spool: Spool;
}

/** One request for a variant. */
export interface Order {
  blob: LiveBlob;
  /** The blob's, under the URL that was asked for. */
  type: string;
  target: Target;
  asker(): Requester;
}

/** Why there is no such variant, whoever asks. */
export type Failure = "no-room" | "bad-image";

/** Makes each variant once, when it is first asked for, and keeps it as a blob. */
export class VariantMaker {
  readonly #deps: MakerDependencies;
  /** Keyed by the cache's own object, so that a family is read again whenever its blob is. */
  readonly #families = new LRUCache<LiveBlob, Family>({
    maxSize: MAX_REMEMBERED,
    sizeCalculation: ({ variants }) => 1 + variants.length,
  });
  readonly #making = new SingleFlight<Sha256 | Failure>();
  /** So that not every request tries again. */
  readonly #failures = new LRUCache<string, Failure>({ max: 10_000, ttl: 600_000 });
  /** By address. */
  readonly #rendering = new Map<string, PQueue>();
  #waiting = 0;

  constructor(deps: MakerDependencies) {
    this.#deps = deps;
  }

  /** Requests for one variant share the work. A refusal may be the first asker's alone, so the others then try for themselves. */
  async obtain(order: Order): Promise<Sha256 | Failure> {
    const recipe = `${order.blob.sha256}/${nameOf(order.target)}`;
    for (;;) {
      const known = madeBy(recipe, this.#families.get(order.blob)) ?? this.#failures.get(recipe);
      if (known) return known;
      let isFirst = false;
      try {
        return await this.#making.run(recipe, () => {
          isFirst = true;
          return this.#findOrMake(order, recipe);
        });
      } catch (error) {
        if (isFirst || !mayBeTheAskers(error)) throw error;
      }
    }
  }

  async familyOf(blob: LiveBlob): Promise<Family> {
    return this.#families.get(blob) ?? this.#loadFamily(blob);
  }

  async #findOrMake(order: Order, recipe: string): Promise<Sha256 | Failure> {
    const { blob, type, target } = order;
    const family = await this.#loadFamily(blob);
    const existing = madeBy(recipe, family);
    if (existing) return existing;
    const link = {
      source: family.source,
      parent: blob.sha256,
      recipe,
      isOrdinary: family.isPrimary && isOrdinary({ ...blob, type }, target),
    };
    const room = family.room[link.isOrdinary ? "ordinary" : "odd"];
    if (room <= 0) return "no-room";

    const made = await unlessRefused(this.#render(order), "bad-media");
    if (!made) return this.#fail(recipe, "bad-image");
    await using file = made.file;
    const facts = { width: blob.width, height: blob.height, ...made.facts, type: made.type };
    const { writer } = this.#deps;
    const kept = file.size <= room && (await unlessRefused(writer.addVariant(file, facts, link), "no-space"));
    // Where it was declined, others have filled the room meanwhile, or another node has made the same variant.
    return kept || (madeBy(recipe, await this.#loadFamily(blob)) ?? this.#fail(recipe, "no-room"));
  }

  #fail(recipe: string, failure: Failure): Failure {
    this.#failures.set(recipe, failure);
    return failure;
  }

  async #render({ blob, type, target, asker }: Order): Promise<Optimised> {
    const { disk, media, rates, reader, spool } = this.#deps;
    const { address, signal } = asker();
    using room = disk.reserve(address);
    rates.spend("variants", { address });
    await room.expect(blob.size);
    return await this.#inTurn(address, async () => {
      signal?.throwIfAborted();
      await using file = await spool.write(copies(reader, blob));
      return await media.variant(file, type, target, { address, signal });
    });
  }

  async #inTurn<T>(address: Address | undefined, work: () => Promise<T>): Promise<T> {
    const asker = address ? subscriberOf(address) : "";
    const queue = this.#rendering.get(asker) ?? new PQueue({ concurrency: RENDERING.each });
    if (this.#waiting >= RENDERING.all || queue.size >= RENDERING.waitingEach) throw refuseBusy();
    this.#rendering.set(asker, queue);
    this.#waiting++;
    try {
      return await queue.add(work);
    } finally {
      this.#waiting--;
      if (queue.size + queue.pending === 0) this.#rendering.delete(asker);
    }
  }

  /** It refuses a blob that is no longer live. */
  async #loadFamily(blob: LiveBlob): Promise<Family> {
    const family = await findFamily(this.#deps.catalogue.db, blob.sha256);
    if (!family) throw noSuchBlob();
    this.#families.set(blob, family);
    return family;
  }
}

/** Each address has its own rate, its own share of the disk and its own place in the queues. And any asker may leave. */
function mayBeTheAskers(error: unknown): boolean {
  return isRefusal(error, "rate-limited", "no-space", "cancelled") || isBusy(error);
}

function madeBy(recipe: string, family: Family | undefined): Sha256 | undefined {
  return family?.variants.find((variant) => variant.recipe === recipe)?.sha256;
}
