import { expected, FOR_EVER, folder, keyPrefix, type Parser, period, requireClearUnit } from "./values.ts";

/** Where a backup or a store is. */
export type Place = { folder: string } | { bucket: string; prefix: string };

const BUCKET_URL = /^s3:\/\/([\w.-]+)(\/.*)?$/is;
/** Such as `ftp://host`, `user@host:path` or rclone's `remote:path`. A time in a folder's name is none of those. */
const ELSEWHERE = /^[\w+.@-]+:(?!\d)/;

export const place: Parser<Place> = (value) => {
  const [, bucket, path = ""] = BUCKET_URL.exec(value) ?? [];
  if (bucket) return { bucket, prefix: keyPrefix(path) };
  if (value.trim() === "" || ELSEWHERE.test(value))
    expected("a folder on this machine, or s3://BUCKET/PREFIX");
  return { folder: folder(value) };
};

export function nameOfPlace(where: Place): string {
  return "folder" in where ? where.folder : `s3://${where.bucket}/${where.prefix}`.slice(0, -1);
}

const INTERVALS = new Map(
  Object.entries({ hour: "1h", hourly: "1h", day: "1d", daily: "1d", week: "1w", weekly: "1w" }),
);

/** Seconds between backups. */
export const interval: Parser<number> = (value) =>
  period(INTERVALS.get(value.toLowerCase()) ?? requireClearUnit(value));

/** Seconds for which older snapshots stay. */
export const history: Parser<number> = (value) => {
  if (FOR_EVER.test(value)) return Number.POSITIVE_INFINITY;
  return /^0\s*[a-z]*$/i.test(value) ? 0 : period(requireClearUnit(value.toUpperCase()));
};
