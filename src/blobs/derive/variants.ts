import { LRUCache } from "lru-cache";
import PQueue from "p-queue";
import { type Address, subscriberOf } from "../../base/address.ts";
import { isRefusal, Refusal } from "../../base/errors.ts";
import type { Sha256 } from "../../base/ids.ts";
import { SingleFlight } from "../../base/single-flight.ts";
import type { Catalogue } from "../../db/catalogue.ts";
import type { EncodedImage } from "../../media/facts.ts";
import { isDecodableImage, MAX_IMAGE_FILE } from "../../media/image/formats.ts";
import {
  chooseTarget,
  fallbackFor,
  isAsked,
  type Target,
  type VariantRequest,
} from "../../media/image/variant.ts";
import type { Media } from "../../media/media.ts";
import { refuseBusy } from "../../media/refusals.ts";
import type { Admission } from "../../policy/admission.ts";
import type { DiskSpace } from "../../policy/disk-space.ts";
import type { Spool } from "../../store/spool.ts";
import { copies } from "../../store/store.ts";
import type { BlobCache, CachedBlob } from "../read/cache.ts";
import type { LiveBlob } from "../read/lookup.ts";
import type { Reader } from "../read/reader.ts";
import { isPreview } from "../variant-limits.ts";
import type { Writer } from "../write/writer.ts";
import type { Family } from "./family.ts";
import { findFamily } from "./family.ts";

/** Of variants, at a few hundred bytes each. */
const MAX_REMEMBERED = 50_000;

/** A source is copied to the spool before it waits for a decoder, so an address has only a few under way. */
const RENDERING = { each: 4, waitingEach: 64, all: 256 };

interface Dependencies {
  admission: Admission;
  disk: DiskSpace;
  catalogue: Catalogue;
  cache: BlobCache;
  reader: Reader;
  writer: Writer;
  media: Media;
  spool: Spool;
}

/** What answers a request for a variant. */
export interface VariantResult {
  found: CachedBlob;
  /** Whether it is served in place of a variant that could not be made or kept, and may be later. */
  isFallback: boolean;
}

/** Other sizes and formats of images. Each is made once, when it is first asked for, and kept as a blob. */
export class Variants {
  readonly #deps: Dependencies;
  /** Keyed by the cache's own object, so that a family is read again whenever its blob is. */
  readonly #families = new LRUCache<LiveBlob, Family>({
    maxSize: MAX_REMEMBERED,
    sizeCalculation: ({ variants }) => 1 + variants.length,
  });
  readonly #making = new SingleFlight<Sha256 | undefined>();
  /** What could not be made, for a bad image or a lack of room, so that not every request tries again. */
  readonly #failures = new LRUCache<string, true>({ max: 10_000, ttl: 600_000 });
  /** By address. */
  readonly #rendering = new Map<string, PQueue>();
  #waiting = 0;

  constructor(deps: Dependencies) {
    this.#deps = deps;
  }

  /** The answer is the source itself when that cannot be, or need not be, changed. */
  async find(
    source: CachedBlob,
    request: VariantRequest,
    asker: () => Address | undefined,
  ): Promise<VariantResult> {
    const { blob } = source;
    const { type, width, height } = blob;
    if (!isAsked(request) || !isDecodableImage(type) || blob.size > MAX_IMAGE_FILE)
      return { found: source, isFallback: false };
    // Its next upload may find the size that this one missed.
    if (!width || !height) return { found: source, isFallback: true };
    const target = chooseTarget({ type, width, height }, request);
    if (!target) return { found: source, isFallback: false };

    const recipe = `${blob.sha256}/${target.width}x${target.height}.${target.format}`;
    const made =
      madeBy(recipe, this.#families.get(blob)) ?? (await this.#obtain(blob, recipe, target, asker));
    const sha256 = made ?? (await this.#fallback(blob, target));
    const found = sha256 && (await this.#deps.cache.find(sha256));
    return { found: found ?? source, isFallback: !made || !found };
  }

  /** Requests for one variant share the work, though not the refusal that the first one's address has earned. */
  async #obtain(
    blob: LiveBlob,
    recipe: string,
    target: Target,
    asker: () => Address | undefined,
  ): Promise<Sha256 | undefined> {
    while (!this.#failures.has(recipe)) {
      let isFirst = false;
      try {
        return await this.#making.run(recipe, () => {
          isFirst = true;
          return this.#findOrMake(blob, recipe, target, asker());
        });
      } catch (error) {
        if (isFirst || !isRefusal(error, "rate-limited")) throw error;
      }
    }
    return undefined;
  }

  async #findOrMake(
    blob: LiveBlob,
    recipe: string,
    target: Target,
    address?: Address,
  ): Promise<Sha256 | undefined> {
    const family = await this.#loadFamily(blob);
    const existing = madeBy(recipe, family);
    if (existing || !family || family.room <= 0) return existing;

    const { admission, disk, writer } = this.#deps;
    admission.rates.spend("variants", { address });
    try {
      using room = disk.reserve(address);
      await room.expect(blob.size);
      const image = await this.#render(blob, target, address);
      const fits = image.bytes.length <= family.room;
      // Where it is declined, others have filled the family meanwhile, or another node has made the same variant.
      const made =
        fits &&
        ((await writer.addVariant(image, { source: family.source, parent: blob.sha256, recipe })) ??
          madeBy(recipe, await this.#loadFamily(blob)));
      if (made) return made;
    } catch (error) {
      if (!(error instanceof Refusal) || error.code === "unavailable") throw error;
    }
    this.#failures.set(recipe, true);
    return undefined;
  }

  async #render(blob: LiveBlob, target: Target, address: Address | undefined): Promise<EncodedImage> {
    const { media, reader, spool } = this.#deps;
    const asker = address ? subscriberOf(address) : "";
    const queue = this.#rendering.get(asker) ?? new PQueue({ concurrency: RENDERING.each });
    if (this.#waiting >= RENDERING.all || queue.size >= RENDERING.waitingEach) throw refuseBusy();
    this.#rendering.set(asker, queue);
    this.#waiting++;
    try {
      return await queue.add(async () => {
        await using file = await spool.write(copies(reader, blob));
        return await media.variant(file, target, { address });
      });
    } finally {
      this.#waiting--;
      if (queue.size + queue.pending === 0) this.#rendering.delete(asker);
    }
  }

  async #fallback(blob: LiveBlob, target: Target): Promise<Sha256 | undefined> {
    const { variants = [] } = this.#families.get(blob) ?? (await this.#loadFamily(blob)) ?? {};
    // Previews are left out: a thumbnail of an animation is still.
    const resized = variants.filter(({ recipe }) => !isPreview(recipe));
    return fallbackFor(target, resized)?.sha256;
  }

  async #loadFamily(blob: LiveBlob): Promise<Family | undefined> {
    const family = await findFamily(this.#deps.catalogue.db, blob.sha256);
    if (family) this.#families.set(blob, family);
    return family;
  }
}

function madeBy(recipe: string, family: Family | undefined): Sha256 | undefined {
  return family?.variants.find((variant) => variant.recipe === recipe)?.sha256;
}
