import { LRUCache } from "lru-cache";
import type { Address } from "../base/address.ts";
import { Refusal } from "../base/errors.ts";
import type { Sha256 } from "../base/ids.ts";
import { SingleFlight } from "../base/single-flight.ts";
import type { Catalogue } from "../db/catalogue.ts";
import { isDecodableImage, MAX_IMAGE_FILE } from "../media/image/source.ts";
import {
  chooseTarget,
  nearestTo,
  renderVariant,
  type Target,
  type VariantRequest,
} from "../media/image/variant.ts";
import type { Media } from "../media/media.ts";
import type { Admission } from "../policy/admission.ts";
import type { DiskFloor } from "../policy/disk-floor.ts";
import type { Spool } from "../store/spool.ts";
import type { BlobCache, CachedBlob } from "./cache.ts";
import type { LiveBlob } from "./lookup.ts";
import type { Reader } from "./reader.ts";
import { type Family, findFamily, MAX_VARIANTS } from "./variant-links.ts";
import type { Writer } from "./writer.ts";

interface Parts {
  admission: Admission;
  disk: DiskFloor;
  catalogue: Catalogue;
  cache: BlobCache;
  reader: Reader;
  writer: Writer;
  media: Media;
  spool: Spool;
}

/** Other sizes and formats of images. Each is made once, when it is first asked for, and kept as a blob. */
export class Variants {
  readonly #parts: Parts;
  /** Keyed by the cache's own object, so that a family is forgotten whenever its blob is. */
  readonly #families = new WeakMap<LiveBlob, Family>();
  readonly #making = new SingleFlight<Sha256 | undefined>();
  /** What could not be made, for a bad image or a lack of room, so that not every request tries again. */
  readonly #failures = new LRUCache<string, true>({ max: 10_000, ttl: 600_000 });

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** The blob that answers a request. That is the source itself when it cannot be, or need not be, changed. */
  async find(
    source: CachedBlob,
    request: VariantRequest,
    asker: () => Address | undefined,
  ): Promise<CachedBlob> {
    const { blob } = source;
    const { type, width, height } = blob;
    if (!width || !height || !isDecodableImage(type) || blob.size > MAX_IMAGE_FILE) return source;
    const target = chooseTarget({ type, width, height }, request);
    if (!target) return source;

    const key = `${blob.sha256}/${target.width}x${target.height}.${target.format}`;
    if (this.#failures.has(key)) return source;
    const known = this.#families.get(blob);
    const sha256 =
      (known && pick(known, key, target)) ??
      (await this.#making.run(key, () => this.#findOrMake(blob, key, target, asker())));
    return (sha256 && (await this.#parts.cache.find(sha256))) ?? source;
  }

  async #findOrMake(
    blob: LiveBlob,
    recipe: string,
    target: Target,
    address?: Address,
  ): Promise<Sha256 | undefined> {
    const family = await this.#loadFamily(blob);
    if (!family) return undefined;
    const existing = pick(family, recipe, target);
    if (existing) return existing;

    const { admission, disk, media, reader, spool, writer } = this.#parts;
    await admission.rates.spend("variants", { address });
    try {
      using room = disk.reserve();
      await room.expect(blob.size);
      const image = await media.queue.run(async () => {
        await using file = await reader.spool(blob, spool);
        return await renderVariant(file, target, spool);
      });
      const made = await writer.addVariant(image, { source: family.source, recipe });
      if (made) return made;
    } catch (error) {
      if (!(error instanceof Refusal) || error.code === "unavailable") throw error;
      this.#failures.set(recipe, true);
      return undefined;
    }
    // Others have filled the family meanwhile, or another node has made the same variant.
    const latest = await this.#loadFamily(blob);
    return latest && pick(latest, recipe, target);
  }

  async #loadFamily(blob: LiveBlob): Promise<Family | undefined> {
    const family = await findFamily(this.#parts.catalogue.db, blob.sha256);
    if (family) this.#families.set(blob, family);
    return family;
  }
}

/** The variant with that recipe or, in a family that is full, the nearest one. */
function pick({ variants }: Family, recipe: string, target: Target): Sha256 | undefined {
  const exact = variants.find((variant) => variant.recipe === recipe);
  return (exact ?? (variants.length >= MAX_VARIANTS ? nearestTo(target, variants) : undefined))?.sha256;
}
