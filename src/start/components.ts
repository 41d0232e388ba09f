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
import type { Shop, ShopDependencies } from "../payments/shop.ts";
import { Admission } from "../policy/admission.ts";
import { DiskSpace } from "../policy/disk-space.ts";
import type { Settings } from "../settings/schema.ts";
import { unusedBucketSettings } from "../settings/warnings.ts";
import { pair } from "../upkeep/pairing.ts";
import { lend } from "./assemble.ts";
import { openStorage, type Storage, type StorageOptions } from "./storage.ts";

export interface CoreOptions extends StorageOptions {
  /** Where to look for ffmpeg, in place of `PATH`. */
  programPath?: string;
  /** A pool that is shared with other servers, in place of one of its own. */
  decoders?: JobRunner;
  /** Runs before the database and the store are checked to belong together. */
  beforePairing?(storage: Storage): Promise<void>;
}

/** Lends the core to a command, whether or not a server is running on the same data. */
export function withCore<T>(
  settings: Settings,
  options: CoreOptions,
  use: (core: Core) => Promise<T>,
): Promise<T> {
  return lend(settings, (teardown) => buildCore(settings, options, teardown), use);
}

export async function buildCore(settings: Settings, options: CoreOptions, teardown: Teardown): Promise<Core> {
  const storage = await openStorage(settings, options, teardown);
  const { log, timings, address, store, spool } = storage;
  await options.beforePairing?.(storage);
  await migrate(address);
  const catalogue = new Catalogue(address, timings);
  teardown.add(() => catalogue.close());
  // A store that is in use may be on its way to a bucket. A new one here is more likely a slip, and the disk may not last.
  const unused = settings.s3Endpoint && unusedBucketSettings(settings);
  if (unused && (await store.readId()) === undefined) throw new SetupError(unused);
  await pair(catalogue.db, store);

  const feed = new ChangeFeed(catalogue);
  const cache = new BlobCache(settings.cacheSize, feed, prepareLookup(catalogue.db, settings.retention));
  const admission = new Admission(settings, catalogue);
  const disk = new DiskSpace(
    [settings.dataDir, ...(settings.s3Bucket ? [] : [store.location])],
    settings.databaseUrl ? settings.minFreeDisk : Math.max(settings.minFreeDisk, LEAST_FREE_DISK),
  );
  const stored = new StoreReader({ catalogue, log, store });
  const diskCache = await openDiskCache({ catalogue, disk, feed, log, settings, stored }, teardown);
  const reader = new Reader({ cache, diskCache, stored });
  const claims = new Claims(catalogue, timings);
  const { programPath = process.env.PATH ?? "", decoders = openPool(storage, teardown) } = options;
  const media = new Media({ settings, timings, spool, programPath, runner: decoders });
  const pictureBans = new PictureBans(catalogue);
  const scanner = await openScanner(settings, storage, teardown);
  const screener = new ContentScreener({
    catalogue,
    disk,
    media,
    pictureBans,
    scanner,
    spool,
    stored,
    timings,
  });
  const writer = new Writer({
    log,
    admission,
    settings,
    catalogue,
    claims,
    diskCache,
    screener,
    store,
    stored,
    spool,
  });
  const deps = {
    settings,
    timings,
    log,
    catalogue,
    feed,
    store,
    spool,
    admission,
    disk,
    claims,
    cache,
    diskCache,
    reader,
    stored,
    writer,
    locationSearch: await openLocationSearch(settings, teardown),
    media,
    pictureBans,
    scanner,
  };
  const ingest = new Ingest({ ...deps, queueTranscode: (request) => queueTranscode(catalogue.db, request) });
  const shop = await openShop(deps, teardown);
  return { ...deps, ingest, shop, links: new Links(catalogue, feed), variants: new Variants(deps) };
}

async function openDiskCache(
  deps: DiskCacheDependencies,
  teardown: Teardown,
): Promise<DiskCache | undefined> {
  if (!deps.settings.s3Bucket || deps.settings.diskCacheSize === 0) return undefined;
  const { DiskCache } = await import("../blobs/read/disk-cache/disk-cache.ts");
  const cache = new DiskCache(diskCacheDir(deps.settings), deps);
  teardown.add(() => cache.close());
  return cache;
}

async function openLocationSearch(
  settings: Settings,
  teardown: Teardown,
): Promise<LocationSearch | undefined> {
  if (!settings.refuseLocation) return undefined;
  const { LocationSearch } = await import("../location/search.ts");
  const search = new LocationSearch();
  teardown.add(() => search.close());
  return search;
}

async function openScanner(
  settings: Settings,
  { log, timings }: Storage,
  teardown: Teardown,
): Promise<Scanner | undefined> {
  if (!settings.scanner) return undefined;
  const { Scanner } = await import("../moderation/scanner.ts");
  const scanner = new Scanner({ url: settings.scanner, whenDown: settings.scannerDown, log, timings });
  teardown.add(() => scanner.close());
  return scanner;
}

async function openShop(deps: ShopDependencies, teardown: Teardown): Promise<Shop | undefined> {
  const { price, wallet } = deps.settings;
  if (!price || !wallet) return undefined;
  const { Shop } = await import("../payments/shop.ts");
  const shop = new Shop(deps, price, wallet);
  teardown.add(() => shop.close());
  return shop;
}

export function diskCacheDir({ dataDir }: Settings): string {
  return join(dataDir, "s3-cache");
}

function openPool(storage: Storage, teardown: Teardown): JobRunner {
  const pool = new DecoderPool(storage);
  teardown.add(() => pool.close());
  return pool;
}
