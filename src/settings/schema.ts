import { LOG_LEVELS } from "../base/log.ts";
import * as backup from "./backup.ts";
import * as cdn from "./cdn.ts";
import * as payments from "./payments.ts";
import * as rules from "./rules.ts";
import * as values from "./values.ts";

export interface Setting {
  /** The name in the environment. */
  name: string;
  parse: values.Parser<unknown>;
  /** As it would be typed. Without one, the setting is `undefined` until it is set. */
  default?: string;
  /** Its value never appears in a message. */
  secret?: true;
}

/** Every setting. docs/settings.md describes them, and a test keeps the two alike. */
export const SCHEMA = {
  host: { name: "SEPAL_HOST", parse: values.hostName, default: "127.0.0.1" },
  port: { name: "SEPAL_PORT", parse: values.wholeNumber(0, 65_535), default: "3000" },
  publicUrl: { name: "SEPAL_PUBLIC_URL", parse: values.httpUrls },
  formerUrl: { name: "SEPAL_FORMER_URL", parse: values.unlessOff(values.httpUrls) },
  downloadUrl: { name: "SEPAL_DOWNLOAD_URL", parse: values.httpUrl },
  trustedProxies: { name: "SEPAL_TRUSTED_PROXIES", parse: values.addressRanges, default: "loopback" },

  dataDir: { name: "SEPAL_DATA_DIR", parse: values.folder, default: "./data" },
  databaseUrl: { name: "DATABASE_URL", parse: values.postgresUrl, secret: true },
  s3Bucket: { name: "SEPAL_S3_BUCKET", parse: values.text },
  s3Endpoint: { name: "SEPAL_S3_ENDPOINT", parse: values.httpUrl },
  s3Region: { name: "SEPAL_S3_REGION", parse: values.text, default: "us-east-1" },
  s3AccessKeyId: { name: "SEPAL_S3_ACCESS_KEY_ID", parse: values.text, secret: true },
  s3SecretAccessKey: { name: "SEPAL_S3_SECRET_ACCESS_KEY", parse: values.text, secret: true },
  s3Prefix: { name: "SEPAL_S3_PREFIX", parse: values.keyPrefix },
  s3PathStyle: { name: "SEPAL_S3_PATH_STYLE", parse: values.yesOrNo },
  s3Connections: { name: "SEPAL_S3_CONNECTIONS", parse: values.wholeNumber(8, 50_000) },

  s3Redirect: { name: "SEPAL_S3_REDIRECT", parse: values.yesOrNo, default: "off" },
  scrub: { name: "SEPAL_SCRUB", parse: values.orOff(values.period), default: "30d" },

  backup: { name: "SEPAL_BACKUP", parse: values.unlessOff(backup.place) },
  backupEvery: { name: "SEPAL_BACKUP_EVERY", parse: backup.interval, default: "1d" },
  backupS3Endpoint: { name: "SEPAL_BACKUP_S3_ENDPOINT", parse: values.httpUrl },
  backupS3Region: { name: "SEPAL_BACKUP_S3_REGION", parse: values.text },
  backupS3AccessKeyId: { name: "SEPAL_BACKUP_S3_ACCESS_KEY_ID", parse: values.text, secret: true },
  backupS3SecretAccessKey: { name: "SEPAL_BACKUP_S3_SECRET_ACCESS_KEY", parse: values.text, secret: true },

  uploads: {
    name: "SEPAL_UPLOADS",
    parse: values.oneOf("signed", "allowed", "follows", "anonymous", "off"),
    default: "signed",
  },
  admins: { name: "SEPAL_ADMINS", parse: rules.pubkeys, default: "none" },
  types: { name: "SEPAL_TYPES", parse: rules.typePatterns, default: "*" },
  quota: { name: "SEPAL_QUOTA", parse: values.orOff(values.size), default: "10 GiB" },
  maxTotalSize: { name: "SEPAL_MAX_TOTAL_SIZE", parse: values.orOff(values.size), default: "off" },
  minFreeDisk: { name: "SEPAL_MIN_FREE_DISK", parse: values.size, default: "256 MiB" },
  rateLimit: { name: "SEPAL_RATE_LIMIT", parse: rules.rate, default: "on" },
  retention: { name: "SEPAL_RETENTION", parse: rules.retention, default: "forever" },
  maxUploadSize: {
    name: "SEPAL_MAX_UPLOAD_SIZE",
    parse: rules.sizeRules,
    default: rules.DEFAULT_UPLOAD_SIZE,
  },
  refuseLocation: { name: "SEPAL_REFUSE_LOCATION", parse: values.yesNoOr("uploads"), default: "uploads" },
  list: { name: "SEPAL_LIST", parse: values.oneOf("owner", "public", "off"), default: "owner" },
  imageMaxSide: { name: "SEPAL_IMAGE_MAX_SIDE", parse: values.wholeNumber(16, 8192), default: "2048" },
  transcode: { name: "SEPAL_TRANSCODE", parse: values.yesOrNo, default: "off" },
  sandbox: { name: "SEPAL_SANDBOX", parse: values.yesNoOr("required"), default: "on" },
  always200: { name: "SEPAL_ALWAYS_200", parse: values.yesOrNo, default: "off" },

  scanner: { name: "SEPAL_SCANNER", parse: values.endpointUrl, secret: true },
  scannerDown: { name: "SEPAL_SCANNER_DOWN", parse: values.oneOf("review", "refuse"), default: "review" },

  alertUrl: { name: "SEPAL_ALERT_URL", parse: values.unlessOff(values.endpointUrl), secret: true },
  purgeUrl: { name: "SEPAL_PURGE_URL", parse: cdn.purgeEndpoint, secret: true },
  purgeToken: { name: "SEPAL_PURGE_TOKEN", parse: cdn.apiToken, secret: true },

  price: { name: "SEPAL_PRICE", parse: payments.price },
  wallet: { name: "SEPAL_WALLET", parse: payments.wallet, secret: true },
  zapsTo: { name: "SEPAL_ZAPS_TO", parse: rules.pubkey },

  relays: { name: "SEPAL_RELAYS", parse: values.listOf(values.relayUrl), default: "none" },
  fetchAllow: { name: "SEPAL_FETCH_ALLOW", parse: values.addressRanges, default: "none" },

  workers: { name: "SEPAL_WORKERS", parse: values.wholeNumber(1, 24), default: "1" },
  cacheSize: { name: "SEPAL_CACHE_SIZE", parse: values.size, default: "128 MiB" },
  diskCacheSize: { name: "SEPAL_DISK_CACHE_SIZE", parse: values.orNone(values.size), default: "2 GiB" },
  metricsToken: { name: "SEPAL_METRICS_TOKEN", parse: values.unlessOff(values.text), secret: true },
  logLevel: { name: "SEPAL_LOG_LEVEL", parse: values.oneOf(...LOG_LEVELS), default: "info" },
} as const satisfies Record<string, Setting>;

type Schema = typeof SCHEMA;

export type SettingKey = keyof Schema;

export const SETTING_KEYS = Object.keys(SCHEMA) as SettingKey[];

export type Settings = {
  readonly [Key in SettingKey]:
    | ReturnType<Schema[Key]["parse"]>
    | (Schema[Key] extends { default: string } ? never : undefined);
} & {
  /** Such as `/files`, or empty. Only a host program can set it. */
  readonly basePath: string;
};

/** Where the server can be reached, for commands, which have no request to tell them. */
export function ownUrl({ publicUrl, host, port }: Settings): string {
  return publicUrl?.[0] ?? localUrl(host, port);
}

export function localUrl(host: string, port: number): string {
  const reachable = host === "0.0.0.0" || host === "::" ? "localhost" : host;
  return `http://${reachable.includes(":") ? `[${reachable}]` : reachable}:${port}`;
}
