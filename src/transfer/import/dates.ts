export type DateOrder = "dmy" | "mdy" | "ymd";

const MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
/** Spreadsheets count days, and this is their number for 1 January 1970. */
const SPREADSHEET_EPOCH = 25_569;
const CLOCK =
  /(?:[ t,]+|^)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*([ap]m)?\s*(?:z|utc|gmt)?\s*(?:([+-])(\d\d):?(\d\d)?)?(?![\d:])/;

/**
 * The Unix time of a date as databases and spreadsheets write it. With no zone it is taken as UTC.
 * It throws an error whose message finishes the sentence "The time …".
 */
export function parseTime(typed: string, order?: DateOrder): number {
  const text = typed
    .toLowerCase()
    .replace(/\s+/g, " ")
    .replace(/^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? /, "");
  const number = text
    .replace(/^\d{1,3}([,.' ]\d{3}){3,}(?=$|[.,]\d+$)/, (digits) => digits.replace(/\D/g, ""))
    .replace(",", ".");
  if (/^\d\.\d{1,8}e\+?\d+$/.test(number))
    throw new Error("has been rounded by a spreadsheet. Format the column as a whole number");
  const time =
    /^\d+(\.\d+)?(e\+?\d+)?$/.test(number) && !/^20\d{6}$/.test(number)
      ? fromNumber(Number(number))
      : fromWords(text, order);
  if (!(time > 0 && time < 2 ** 32))
    throw new Error("is not a date. Write it as 2024-12-31 23:59:59, or as Unix time");
  return Math.floor(time);
}

function fromNumber(value: number): number {
  if (value < 100_000) return Math.round((value - SPREADSHEET_EPOCH) * 86_400);
  return value < 1e11 ? value : value / 1000;
}

function fromWords(text: string, order: DateOrder | undefined): number {
  const [clock = "", hour = "0", minute = "0", second = "0", half, sign, zoneHours = "0", zoneMinutes = "0"] =
    CLOCK.exec(text) ?? [];
  const date = text.replace(clock, " ").trim();
  const isKnownWord = (word: string): boolean =>
    /^(st|nd|rd|th)$/.test(word) || MONTHS.includes(word.slice(0, 3));
  // Such as "PST", which names more than one zone.
  if (!(date.match(/[a-z]+/g) ?? []).every(isKnownWord) || Number(minute) > 59 || Number(second) > 60)
    return Number.NaN;
  const [year = 0, month = 0, day = 0] = calendarDate(date, order);
  const midnight = new Date(Date.UTC(year < 100 ? 2000 + year : year, month - 1, day));
  if (midnight.getUTCMonth() !== month - 1 || Number(hour) > 24) return Number.NaN;
  const hours = half ? (Number(hour) % 12) + (half === "pm" ? 12 : 0) : Number(hour);
  const zone = (sign === "-" ? -1 : 1) * (Number(zoneHours) * 60 + Number(zoneMinutes));
  return midnight.getTime() / 1000 + (hours * 60 + Number(minute) - zone) * 60 + Number(second);
}

/** Year, month and day. */
function calendarDate(text: string, order: DateOrder | undefined): number[] {
  const digits = text.replace(/^(\d{4})(\d\d)(\d\d)$/, "$1-$2-$3").match(/\d+/g) ?? [];
  const [a = 0, b = 0, c = 0] = digits.map(Number);
  const isYearFirst = digits[0]?.length === 4 || a > 31 || (order === "ymd" && digits.at(-1)?.length !== 4);
  const namedMonth = MONTHS.findIndex((name) => text.includes(name)) + 1;
  if (digits.length !== (namedMonth > 0 ? 2 : 3)) return [];
  if (namedMonth > 0) return isYearFirst ? [a, namedMonth, b] : [b, namedMonth, a];
  if (isYearFirst) return [a, b, c];

  // Those who write dots put the day first.
  const evident = a > 12 || a === b || text.includes(".") ? "dmy" : b > 12 ? "mdy" : undefined;
  const mayBeYearFirst = /^\d\d[-/](0?\d|1[0-2])[-/]([0-2]?\d|3[01])$/.test(text) && a !== c;
  if (!order && mayBeYearFirst)
    throw new Error("could have its year first or last. Add --dates ymd, --dates dmy or --dates mdy");
  if (order === "ymd") throw new Error("does not have its year first, as --dates ymd says");
  if (!order && !evident)
    throw new Error("could have its day or its month first. Add --dates dmy or --dates mdy");
  return (order ?? evident) === "dmy" ? [c, b, a] : [c, a, b];
}
