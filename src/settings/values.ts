import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { resolve } from "node:path";
import { type AddressRange, parseRange, withoutBrackets } from "../base/address.ts";

/**
 * Turns a value, as a person would type it, into what the server uses.
 * It throws an error whose message finishes the sentence "It must be …".
 */
export type Parser<T> = (text: string) => T;

export function expected(what: string): never {
  throw new Error(what);
}

export const text: Parser<string> = (value) => value;

/** No shell stands between a `.env` file and Sepal. A folder that is really called $HOME holds someone's data, and stays in use. */
export const folder: Parser<string> = (value) => {
  const home = existsSync(value) ? /^~(?=$|\/)/ : /^(~|\$HOME|\$\{HOME\})(?=$|\/)/;
  return resolve(value.replace(home, homedir));
};

const YES = ["yes", "y", "on", "true", "1", "enabled"];
const NO = ["no", "n", "off", "false", "0", "disabled"];

export const yesOrNo: Parser<boolean> = (value) => {
  const word = value.toLowerCase();
  return YES.includes(word) || (NO.includes(word) ? false : expected("yes or no"));
};

/** A switch with a third position. */
export function yesNoOr<const T extends string>(third: T): Parser<boolean | T> {
  return (value) => {
    const word = value.toLowerCase();
    if (word === third) return third;
    return [...YES, ...NO].includes(word) ? yesOrNo(word) : expected(`${third}, on or off`);
  };
}

export function oneOf<const T extends string>(...words: T[]): Parser<T> {
  return (value) => {
    const typed = NO.includes(value.toLowerCase()) ? "off" : value.toLowerCase();
    return words.find((word) => word === typed) ?? expected(`one of ${words.join(", ")}`);
  };
}

export function wholeNumber(least: number, most: number): Parser<number> {
  return (value) => {
    const number = /^\d+$/.test(value) ? Number(value) : Number.NaN;
    return number >= least && number <= most ? number : expected(`a whole number from ${least} to ${most}`);
  };
}

/** Bytes. `MB` is 1,000,000; `MiB` and a bare `M` are 1,048,576. */
export const size: Parser<number> = (value) => {
  const [, amount, prefix = "", suffix] =
    /^(\d+(?:\.\d+)?)\s*(?:([kmgt])(ib|i|b)?|b|bytes?)?$/.exec(value.toLowerCase()) ?? [];
  const power = prefix === "" ? 0 : "kmgt".indexOf(prefix) + 1;
  const bytes = Math.round(Number(amount) * (suffix === "b" ? 1000 : 1024) ** power);
  return Number.isSafeInteger(bytes) ? bytes : expected("a size such as 100MB or 1.5 GiB");
};

export function positive(parse: Parser<number>): Parser<number> {
  return (value) => parse(value) || expected("more than zero");
}

/** A limit that can be turned off, which makes it infinite. */
export function orOff(parse: Parser<number>): Parser<number> {
  return (value) =>
    /^(off|no|none|false|unlimited)$/i.test(value) ? Number.POSITIVE_INFINITY : parse(value);
}

function meansNone(value: string): boolean {
  return [...NO, "none"].includes(value.toLowerCase());
}

/** An amount that can be turned off, which makes it zero. */
export function orNone(parse: Parser<number>): Parser<number> {
  return (value) => (meansNone(value) ? 0 : parse(value));
}

/** Whoever writes "off" does not mean that for a password, or for the name of a folder. */
export function unlessOff<T>(parse: Parser<T>): Parser<T | undefined> {
  return (value) => (meansNone(value) ? undefined : parse(value));
}

const SECONDS_IN: [RegExp, number][] = [
  [/^(s|secs?|seconds?)$/, 1],
  [/^(m|mins?|minutes?)$/, 60],
  [/^(h|hours?)$/, 3600],
  [/^(d|days?)$/, 86_400],
  [/^(w|weeks?)$/, 7 * 86_400],
  [/^(mo|months?)$/, 30 * 86_400],
  [/^(y|years?)$/, 365 * 86_400],
];
const LONGEST_DURATION = 1000 * 365 * 86_400;

/** Seconds, or `undefined` for what is no duration. A bare number is none, since its unit would be a guess. */
export function parseDuration(value: string): number | undefined {
  const [, amount, unit = ""] = /^(\d+(?:\.\d+)?)\s*([a-z]+)$/.exec(value.trim().toLowerCase()) ?? [];
  const seconds = Math.round(Number(amount) * (SECONDS_IN.find(([name]) => name.test(unit))?.[1] ?? 0));
  return seconds > 0 && seconds <= LONGEST_DURATION ? seconds : undefined;
}

export const period: Parser<number> = (value) =>
  parseDuration(value) ?? expected("a period such as 12h or 30d");

/** For a period that decides what is lost. */
export function requireClearUnit(value: string): string {
  if (/\d\s*M\s*$/.test(value))
    expected("written with mo for months or min for minutes, since M could be either");
  return value;
}

export const FOR_EVER = /^\s*(for ?ever|off)$/i;

/** A list with commas between its items. */
export function listOf<T>(parse: Parser<T>): Parser<T[]> {
  return (value) => {
    if (value.toLowerCase() === "none") return [];
    const items = value.split(/[,;]/).map((item) => item.trim());
    return items.filter((item) => item !== "").map(parse);
  };
}

function parseUrl(value: string, schemes: string[], example: string): URL {
  const url = URL.canParse(value) ? new URL(value) : undefined;
  return url && schemes.includes(url.protocol) ? url : expected(`a URL such as ${example}`);
}

/** A base for other URLs, with no trailing slash. */
export const httpUrl: Parser<string> = (value) => {
  const url = parseUrl(value, ["http:", "https:"], "https://media.example.com");
  if (url.username || url.password || url.search || url.hash) expected("a URL with no password, ? or #");
  return url.origin + url.pathname.replace(/\/+$/, "");
};

/** One that is asked as it is written, with any password or query. */
export const endpointUrl: Parser<string> = (value) =>
  parseUrl(value, ["http:", "https:"], "http://127.0.0.1:8000/scan").href;

/** One or more. A URL may hold a comma itself, so only one that another URL follows ends it. */
export const httpUrls: Parser<[string, ...string[]]> = (value) => {
  const [first = "", ...rest] = value.replace(/[,;]$/, "").split(/[,;\s]+(?=https?:\/\/)/i);
  if (!URL.canParse(first) && /[,;]/.test(first)) expected("URLs that each start with https:// or http://");
  return [httpUrl(first), ...rest.map(httpUrl)];
};

export const relayUrl: Parser<string> = (value) =>
  parseUrl(value, ["ws:", "wss:"], "wss://relay.example.com").href;

export const postgresUrl: Parser<string> = (value) =>
  /^postgres(ql)?:\/\//.test(value)
    ? value
    : expected("a URL such as postgres://user:password@host/database");

export const hostName: Parser<string> = (value) => {
  const host = withoutBrackets(value);
  return /^[\w.-]+$/.test(host) || (!host.includes("/") && parseRange(host))
    ? host
    : expected("an address such as 127.0.0.1 or 0.0.0.0, with no port");
};

const NAMED_RANGES = new Map([
  ["loopback", ["127.0.0.0/8", "::1"]],
  ["private", ["10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7"]],
]);

export const addressRanges: Parser<AddressRange[]> = (value) =>
  listOf(text)(value)
    .flatMap((item) => NAMED_RANGES.get(item.toLowerCase()) ?? item)
    .map(
      (item) => parseRange(item) ?? expected("addresses or ranges such as 10.0.0.0/8, loopback or private"),
    );

/** A folder within a bucket: empty, or ending in one slash. */
export const keyPrefix: Parser<string> = (value) => {
  const path = value.replace(/^\/+|\/+$/g, "");
  return path === "" ? "" : `${path}/`;
};
