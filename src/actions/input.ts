import { z } from "zod";
import { formatRange, parseRange } from "../base/address.ts";
import { findSha256, parsePubkey } from "../base/ids.ts";
import { parseInput } from "../base/input.ts";
import { withoutNul } from "../base/text.ts";
import * as values from "../settings/values.ts";

/** A string that a parser turns into a value, or into nothing when it is not what it must be. */
function parsed<T>(parse: (text: string) => T | undefined, what: string): z.ZodType<T, string> {
  return z.string().transform((typed, context) => {
    try {
      const value = parse(typed.trim());
      if (value !== undefined) return value;
    } catch {
      // Reported below, as for any other wrong value.
    }
    context.addIssue(`must be ${what}`);
    return z.NEVER;
  });
}

const text = z.string().max(2000).transform(withoutNul);

const pubkey = parsed(parsePubkey, "an npub or a hex pubkey");

const hash = parsed(findSha256, "a SHA-256, or a URL with one");

const MAX_HASHES = 250;

const hashes = z.preprocess(
  (value) => (Array.isArray(value) ? value : [value]),
  z.array(hash).min(1).max(MAX_HASHES),
);

/** Bytes, infinite for `off`, or null for the server's default. */
const quota = z.preprocess(
  (value) => (value === Number.POSITIVE_INFINITY ? "off" : String(value ?? "default")),
  parsed(
    (typed) => (typed === "default" ? null : values.orOff(values.size)(typed)),
    "a size such as 5GB, off or default",
  ),
);

const iconUrl = text.pipe(
  parsed(
    (typed) => (typed === "" || /^https?:\/\/\S+$/.test(typed) ? typed : undefined),
    "an http or https URL",
  ),
);

const MAX_PAGE = 1000;
const MAX_PAGE_WITH_SIMILAR = 100;

const page = z
  .strictObject({
    limit: z.int().min(1).max(MAX_PAGE).default(MAX_PAGE),
    cursor: text.optional(),
    pubkey: pubkey.optional(),
    sha256: hash.optional(),
    similar: z.boolean().optional(),
  })
  .refine(
    ({ similar, limit }) => !similar || limit <= MAX_PAGE_WITH_SIMILAR,
    `needs a limit of ${MAX_PAGE_WITH_SIMILAR} at most with similar`,
  )
  .prefault({});

/** The actions' parameters, by name. */
export const INPUTS = {
  pubkey,
  hash: hashes,
  sha256: hash,
  /** 64 hex digits may be either. */
  subject: parsed((typed) => {
    const named = { pubkey: parsePubkey(typed), sha256: findSha256(typed) };
    return (named.pubkey ?? named.sha256) && named;
  }, "an npub, a hex pubkey, a SHA-256 or a URL with one"),
  folder: z.string().min(1),
  range: parsed(parseRange, "an address, or a range such as 192.0.2.0/24").transform(formatRange),
  quota,
  reason: text.nullish().transform((typed) => typed || null),
  removeUploads: z.boolean().optional(),
  exact: z.boolean().optional(),
  name: text,
  description: text,
  icon: iconUrl,
  page,
  paging: z.strictObject({ limit: z.int().min(0).optional(), after: hash.optional() }).default({}),
  options: z
    .strictObject({
      optimise: z.boolean().optional(),
      keepLocation: z.boolean().optional(),
      type: text.optional(),
      name: text.optional(),
      alt: text.optional(),
      caption: text.optional(),
    })
    .default({}),
};

type Inputs = typeof INPUTS;

/** Parses each value by its name, or refuses the call with the name of the first that is wrong. */
export function check<Name extends keyof Inputs>(
  values: Record<Name, unknown>,
): { [N in Name]: z.output<Inputs[N]> } {
  const shape = Object.fromEntries(Object.keys(values).map((name) => [name, INPUTS[name as Name]]));
  return parseInput(z.object(shape), values, "The call") as { [N in Name]: z.output<Inputs[N]> };
}
