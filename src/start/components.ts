import { join } from "node:path";
import { SetupError } from "../base/errors.ts";
import type { Teardown } from "../base/teardown.ts";
import { queueTranscode } from "../blobs/derive/transcode-jobs.ts";
import { Variants } from "../blobs/derive/variants.ts";
import { BlobCache } from "../blobs/read/cache.ts";
import type { DiskCache, DiskCacheDependencies } from "../blobs/read/disk-cache/disk-cache.ts";
import { Links } from "../blobs/read/links.ts";
import { prepareLookup } from "../blobs/read/lookup.ts";
import { Reader } from "../blobs/read/reader.ts";
import { StoreReader } from "../blobs/read/store-reader.ts";
import { Claims } from "../blobs/write/claims.ts";
import { Ingest } from "../blobs/write/ingest.ts";
import { Writer } from "../blobs/write/writer.ts";
import type { Core } from "../core.ts";
import { Catalogue } from "../db/catalogue.ts";
import { ChangeFeed } from "../db/change-feed.ts";
import { LEAST_FREE_DISK } from "../db/embedded/reserve.ts";
import { migrate } from "../db/migrate.ts";
import type { LocationSearch } from "../location/search.ts";
import { Media } from "../media/media.ts";
import type { JobRunner } from "../media/pool/job.ts";
import { DecoderPool } from "../media/pool/pool.ts";
import { PictureBans } from "../moderation/pictures/bans.ts";
import type { Scanner } from "../moderation/scanner.ts";
import { ContentScreener } from "../moderation/screen.ts";
import { Signatures } from "../nostr/signatures.ts";
import type { Shop, ShopDependencies } from "../payments/shop.ts";
import { Admission } from "../policy/admission.ts";
import { DiskSpace } from "../policy/disk-space.ts";
import { RateLimits } from "../policy/rate-limits.ts";
import type { Authorize } from "../protocol/hooks.ts";
import type { Settings } from "../settings/schema.ts";
import { unusedBucketSettings } from "../settings/warnings.ts";
import { pair } from "../upkeep/pairing.ts";
import { assemble } from "./assemble.ts";
import { buildStorage, type Storage, type StorageOptions } from "./storage.ts";

export interface CoreOptions extends StorageOptions {
  authorize?: Authorize;
  reword?: Core["reword"];
  /** Where to look for ffmpeg, in place of `PATH`. */
  programPath?: string;
  /** A pool that is shared with other servers, in place of one of its own. */
  decoders?: JobRunner;
  /** Runs before the database and the store are checked to belong together. */
  beforePairing?(storage: Storage): Promise<void>;
}

/** The core for a command, whether or not a server is running on the same data. */
export function openCore(settings: Settings, options: CoreOptions): Promise<Core & AsyncDisposable> {
  return assemble(settings, (teardown) => buildCore(settings, options, teardown));
}

export async function buildCore(settings: Settings, options: CoreOptions, teardown: Teardown): Promise<Core> {
  const storage = await buildStorage(settings, options, teardown);
  const { log, timings, address, store, spool } = storage;
  await options.beforePairing?.(storage);
  await migrate(address);
  const catalogue = teardown.closing(
    new Catalogue(address, timings, { purges: settings.purgeUrl !== undefined }),
  );
  // A store that is in use may be on its way to a bucket. A new one here is more likely a slip, and the disk may not last.
  const unused = settings.s3Endpoint && unusedBucketSettings(settings);
  if (unused && (await store.readId()) === undefined) throw new SetupError(unused);
  await pair(catalogue.db, store);

  const feed = new ChangeFeed(catalogue, timings);
  const cache = new BlobCache(settings.cacheSize, feed, prepareLookup(catalogue.db, settings.retention));
  const rates = new RateLimits(settings.rateLimit);
  const disk = new DiskSpace(
    [settings.dataDir, ...(settings.s3Bucket ? [] : [store.location])],
    settings.databaseUrl ? settings.minFreeDisk : Math.max(settings.minFreeDisk, LEAST_FREE_DISK),
  );
  const storeReader = new StoreReader({ catalogue, log, store });
  const base = { settings, timings, log, catalogue, feed, store, spool, rates, disk, cache, storeReader };

  const diskCache = teardown.closing(await openDiskCache(base));
  const { authorize, programPath = process.env.PATH ?? "", reword = (message) => message } = options;
  const runner = options.decoders ?? teardown.closing(new DecoderPool({ ...storage, settings, programPath }));
  const parts = {
    ...base,
    diskCache,
    admission: new Admission({ ...base, authorize }),
    claims: new Claims(catalogue, timings),
    reader: new Reader({ cache, diskCache, storeReader }),
    media: new Media({ settings, timings, spool, programPath, runner }),
    signatures: teardown.closing(new Signatures()),
    pictureBans: new PictureBans(catalogue),
    scanner: teardown.closing(await openScanner(settings, storage)),
    locationSearch: teardown.closing(await openLocationSearch(settings)),
  };

  const screener = new ContentScreener(parts);
  const deps = { ...parts, writer: new Writer({ ...parts, screener }) };
  const ingest = new Ingest({
    ...deps,
    screener,
    queueTranscode: (request) => queueTranscode(catalogue.db, request),
  });
  const shop = teardown.closing(await openShop(deps));
  return { ...deps, ingest, reword, shop, links: new Links(catalogue, feed), variants: new Variants(deps) };
}

// What is switched off is not even loaded.

async function openDiskCache(deps: DiskCacheDependencies): Promise<DiskCache | undefined> {
  if (!deps.settings.s3Bucket || deps.settings.diskCacheSize === 0) return undefined;
  const { DiskCache } = await import("../blobs/read/disk-cache/disk-cache.ts");
  return new DiskCache(diskCacheDir(deps.settings), deps);
}

async function openLocationSearch({ refuseLocation }: Settings): Promise<LocationSearch | undefined> {
  if (!refuseLocation) return undefined;
  const { LocationSearch } = await import("../location/search.ts");
  return new LocationSearch();
}

async function openScanner(settings: Settings, { log, timings }: Storage): Promise<Scanner | undefined> {
  if (!settings.scanner) return undefined;
  const { Scanner } = await import("../moderation/scanner.ts");
  return new Scanner({ url: settings.scanner, whenDown: settings.scannerDown, log, timings });
}

async function openShop(deps: ShopDependencies): Promise<Shop | undefined> {
  const { price, wallet } = deps.settings;
  if (!price || !wallet) return undefined;
  const { Shop } = await import("../payments/shop.ts");
  return new Shop(deps, price, wallet);
}

export function diskCacheDir({ dataDir }: Settings): string {
  return join(dataDir, "s3-cache");
}
