export const KiB = 1024;
export const MiB = 1024 * KiB;

const BYTE_UNITS = ["bytes", "KiB", "MiB", "GiB", "TiB", "PiB"];

export function formatBytes(bytes: number): string {
  if (bytes === 1) return "1 byte";
  const power = bytes < KiB ? 0 : Math.min(Math.floor(Math.log2(bytes) / 10), BYTE_UNITS.length - 1);
  return `${Number((bytes / KiB ** power).toFixed(power === 0 ? 0 : 1))} ${BYTE_UNITS[power]}`;
}

/** Such as "1 file" or "12,000 files". */
export function formatCount(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

export function unixTime(date: Date = new Date()): number {
  return Math.floor(date.getTime() / 1000);
}

/** The last second of the year 9999, which is as far as dates go in HTTP headers. */
const LAST_SECOND = 253_402_300_799;

export function fromUnixTime(seconds: number): Date {
  return new Date(Math.min(seconds, LAST_SECOND) * 1000);
}

const PERIODS: [unit: string, seconds: number][] = [
  ["day", 86_400],
  ["hour", 3600],
  ["minute", 60],
];

/** Whole seconds in the largest unit that they fill exactly, such as "30 days". */
export function formatPeriod(seconds: number): string {
  const [unit, length] = PERIODS.find(([, length]) => seconds % length === 0) ?? ["second", 1];
  return formatCount(seconds / length, unit);
}

/** The time since a Unix time, rounded down to its largest unit, such as "3 hours". */
export function formatAge(since: number): string {
  const seconds = Math.max(0, unixTime() - since);
  const [unit, length] = PERIODS.find(([, length]) => seconds >= length) ?? ["second", 1];
  return formatCount(Math.floor(seconds / length), unit);
}

/** Such as "2026-03-01 14:05:09 UTC". */
export function formatInstant(time: Date | string): string {
  return `${new Date(time).toISOString().slice(0, 19).replace("T", " ")} UTC`;
}

/** For a limit that someone has just typed, and may have got wrong. */
export function formatExactBytes(bytes: number): string {
  if (!Number.isFinite(bytes)) return "any amount";
  return bytes < KiB ? formatBytes(bytes) : `${formatCount(bytes, "byte")} (${formatBytes(bytes)})`;
}
