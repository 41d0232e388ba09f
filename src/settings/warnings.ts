import { closest } from "fastest-levenshtein";
import mime from "mime";
import { printable } from "../base/text.ts";
import { formatBytes, KiB } from "../base/units.ts";
import { SCHEMA, SETTING_KEYS, type Setting, type SettingKey, type Settings } from "./schema.ts";

export type Warn = (text: string) => void;

/** Where values come from, and what a setting is called there. */
export interface Source {
  read(key: SettingKey): string | undefined;
  label(key: SettingKey): string;
}

const KINDS = ["image", "video", "audio", "text", "application", "font", "model", "message", "multipart"];
const SIZES = [
  "quota",
  "maxTotalSize",
  "maxUploadSize",
  "minFreeDisk",
  "cacheSize",
  "diskCacheSize",
] as const;
/** A bare number below this was surely meant in a larger unit. */
const SMALL_SIZE = 64 * KiB;

/** One line for each value that is valid, and yet probably not what was meant. */
export function doubtsAbout(settings: Settings, source: Source): string[] {
  return [unexpandedVariables, nothingToSell, unknownTypes, missingUnits, joinedHosts]
    .flatMap((find) => find(settings, source))
    .map(printable);
}

function unexpandedVariables({ dataDir }: Settings, { read, label }: Source): string[] {
  return SETTING_KEYS.flatMap((key) => {
    const { secret }: Setting = SCHEMA[key];
    // A password may hold a $ of its own.
    const variable = secret ? /\$\{\w+\}|^\$[A-Z_]+$/ : /\$\{?[A-Za-z_]|%[A-Z_]{3,}%/;
    if (!variable.test(key === "dataDir" ? dataDir : (read(key) ?? ""))) return [];
    const result = key === "dataDir" ? `, so the data is in ${dataDir}` : "";
    return `${label(key)} seems to name a variable. Sepal takes it as it is written${result}. Write its value out.`;
  });
}

/** For a server alone, since a command may name a bucket itself. */
export function unusedBucketSettings(settings: Settings): string | undefined {
  const { s3Bucket, backup, backupS3Endpoint } = settings;
  if (s3Bucket || (backup && "bucket" in backup && !backupS3Endpoint)) return undefined;
  const unused = SETTING_KEYS.filter((key) => key.startsWith("s3") && key !== "s3Region" && settings[key]);
  if (unused.length === 0) return undefined;
  const names = unused.map((key) => SCHEMA[key].name).join(", ");
  return `SEPAL_S3_BUCKET is not set, so blobs go to this disk. Set it, or remove ${names}.`;
}

function nothingToSell({ price, wallet, zapsTo, quota }: Settings, { label }: Source): string[] {
  if (!wallet) return price || zapsTo ? [`No space is sold, since ${label("wallet")} is not set.`] : [];
  return Number.isFinite(quota) ? [] : [`Nobody needs to buy space, since ${label("quota")} is off.`];
}

function unknownTypes({ types, retention, maxUploadSize }: Settings, { label }: Source): string[] {
  const patterns = {
    types,
    retention: retention.map(({ pattern }) => pattern),
    maxUploadSize: maxUploadSize.map(({ pattern }) => pattern),
  };
  return (["types", "retention", "maxUploadSize"] as const).flatMap((key) =>
    patterns[key].flatMap((pattern) => {
      const [kind = "", subtype] = pattern.split("/");
      const known = `${label(key)} has ${pattern}, which is no known type, and so may match nothing.`;
      if (subtype !== undefined && !KINDS.includes(kind))
        return `${known} Did you mean ${closest(kind, KINDS)}/${subtype}?`;
      const isMedia = ["image", "video", "audio"].includes(kind) && subtype !== "*";
      if (!isMedia || mime.getExtension(pattern) || /^(x-|vnd\.|flac$|opus$)/.test(subtype ?? "")) return [];
      const byExtension = mime.getType(subtype ?? "");
      return byExtension ? `${known} Did you mean ${byExtension}?` : known;
    }),
  );
}

function missingUnits(_: Settings, { read, label }: Source): string[] {
  return SIZES.flatMap((key) =>
    [...(read(key) ?? "").matchAll(/(?:^|[=,;])\s*([\d.]+)\s*(?=$|[,;])/g)]
      .map(([, amount]) => Math.round(Number(amount)))
      .filter((bytes) => bytes > 0 && bytes < SMALL_SIZE)
      .map(
        (bytes) => `${label(key)} has no unit, and so is ${formatBytes(bytes)}. Add one, such as MB or GB.`,
      ),
  );
}

function joinedHosts({ publicUrl = [""] }: Settings, { label }: Source): string[] {
  return publicUrl.some((url) => /[,;]/.test(url))
    ? [`${label("publicUrl")} has a comma inside a URL. Start each further name with https:// or http://.`]
    : [];
}
