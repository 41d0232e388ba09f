import type { Log } from "./base/log.ts";
import type { Timings } from "./base/timings.ts";
import type { Variants } from "./blobs/derive/variants.ts";
import type { BlobCache } from "./blobs/read/cache.ts";
import type { DiskCache } from "./blobs/read/disk-cache/disk-cache.ts";
import type { Links } from "./blobs/read/links.ts";
import type { Reader } from "./blobs/read/reader.ts";
import type { StoreReader } from "./blobs/read/store-reader.ts";
import type { Claims } from "./blobs/write/claims.ts";
import type { Ingest } from "./blobs/write/ingest.ts";
import type { Writer } from "./blobs/write/writer.ts";
import type { Catalogue } from "./db/catalogue.ts";
import type { ChangeFeed } from "./db/change-feed.ts";
import type { LocationSearch } from "./location/search.ts";
import type { Media } from "./media/media.ts";
import type { PictureBans } from "./moderation/pictures/bans.ts";
import type { Scanner } from "./moderation/scanner.ts";
import type { Signatures } from "./nostr/signatures.ts";
import type { Shop } from "./payments/shop.ts";
import type { Admission } from "./policy/admission.ts";
import type { DiskSpace } from "./policy/disk-space.ts";
import type { RateLimits } from "./policy/rate-limits.ts";
import type { Settings } from "./settings/schema.ts";
import type { Spool } from "./store/spool.ts";
import type { BlobStore } from "./store/store.ts";

/** All that routes and commands work with. start/components.ts builds it. */
export interface Core {
  settings: Settings;
  timings: Timings;
  log: Log;
  /** Puts a message in the operator's own words for the settings. */
  reword(message: string): string;
  catalogue: Catalogue;
  feed: ChangeFeed;
  store: BlobStore;
  spool: Spool;
  signatures: Signatures;
  admission: Admission;
  rates: RateLimits;
  disk: DiskSpace;
  claims: Claims;
  ingest: Ingest;
  writer: Writer;
  cache: BlobCache;
  diskCache: DiskCache | undefined;
  links: Links;
  reader: Reader;
  storeReader: StoreReader;
  locationSearch: LocationSearch | undefined;
  media: Media;
  pictureBans: PictureBans;
  scanner: Scanner | undefined;
  shop: Shop | undefined;
  variants: Variants;
}
