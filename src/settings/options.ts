import type { Authorize } from "../protocol/hooks.ts";

/** Bytes, or a size as a person would type it, such as `"100MB"` or `"1.5 GiB"`. */
type Size = number | string;

/** Such as pino's, or `console`. */
export type HostLog = Record<"debug" | "info" | "warn" | "error", (facts: object, message: string) => void>;

/** What `createServer` takes. */
export interface ServerOptions extends SepalOptions {
  host?: string;
  /** 0 picks a free port. */
  port?: number;
}

/**
 * What `createSepal` takes. After the first three, each option is the setting of the same name in docs/settings.md, with the
 * same default: `maxUploadSize` is `SEPAL_MAX_UPLOAD_SIZE`. No `SEPAL_` variable is read.
 */
export interface SepalOptions {
  /** Such as `"/files"`. Every route, and every URL that is given out, then lies under it. */
  basePath?: string;
  /** Asked before each upload, once the settings have allowed it. If it throws, or takes over 5 seconds, the answer is 503. */
  authorize?: Authorize;
  /** Gets the log in place of standard output. */
  log?: HostLog;

  /** With several, the first is the main one. */
  publicUrl?: string | readonly string[];
  formerUrl?: string | readonly string[];
  downloadUrl?: string;
  trustedProxies?: readonly string[];

  dataDir?: string;
  databaseUrl?: string;
  s3Bucket?: string;
  s3Endpoint?: string;
  s3Region?: string;
  s3AccessKeyId?: string;
  s3SecretAccessKey?: string;
  s3Prefix?: string;
  s3PathStyle?: boolean;
  s3Connections?: number;
  s3Redirect?: boolean;
  /** A period such as `"30d"`, or `"off"`. */
  scrub?: string;

  /** A folder, or `"s3://bucket/prefix"`. */
  backup?: string;
  /** A period such as `"6h"`. */
  backupEvery?: string;
  backupS3Endpoint?: string;
  backupS3Region?: string;
  backupS3AccessKeyId?: string;
  backupS3SecretAccessKey?: string;

  uploads?: "signed" | "allowed" | "follows" | "anonymous" | "off";
  /** npubs or hex. */
  admins?: readonly string[];
  types?: readonly string[];
  /** A size, or `"off"`. */
  quota?: Size;
  maxTotalSize?: Size;
  minFreeDisk?: Size;
  /** On, off, or a rate such as `"100/min"`. */
  rateLimit?: boolean | string;
  /** Such as `"video/*=30d,*=365d"`. */
  retention?: string;
  /** A size, or rules such as `"application/octet-stream=25MB, *=200MB"`. */
  maxUploadSize?: Size;
  /** `"uploads"` lets a sender insist, and takes mirrors. */
  refuseLocation?: boolean | "uploads";
  list?: "owner" | "public" | "off";
  imageMaxSide?: number;
  transcode?: boolean;
  sandbox?: boolean | "required";
  always200?: boolean;

  scanner?: string;
  scannerDown?: "review" | "refuse";

  /** Of an ntfy topic, or of a webhook at Slack or Discord. */
  alertUrl?: string;
  /** Where the CDN's API takes purges. */
  purgeUrl?: string;
  purgeToken?: string;

  /** Such as `"500 sat/GB/30d"`. */
  price?: string;
  /** A `nostr+walletconnect://` URI, or a Lightning address. */
  wallet?: string;
  /** An npub or hex. */
  zapsTo?: string;

  relays?: readonly string[];
  fetchAllow?: readonly string[];

  cacheSize?: Size;
  /** A size, or `"off"`. */
  diskCacheSize?: Size;
  metricsToken?: string;
  logLevel?: "debug" | "info" | "warn" | "error" | "silent";
}
