import type { Context as HonoContext } from "hono";
import { z } from "zod";
import { Refusal } from "../../base/errors.ts";
import { NOBODY, type Pubkey, parseSha256, type Sha256 } from "../../base/ids.ts";
import type { Uploader } from "../../policy/admission.ts";
import type { Settings } from "../../settings/schema.ts";
import type { Exchange } from "./exchange.ts";
import { clientAddress } from "./origin.ts";

export interface Env {
  Bindings: Exchange;
}

export type Context = HonoContext<Env>;

export type Handler = (c: Context) => Response | Promise<Response>;

export const UNCACHED = { "Cache-Control": "no-store" };

/** A route segment that holds a hash, with or without an extension. */
export const BLOB_SEGMENT = ":blob{[0-9a-fA-F]{64}(?:\\.[\\w.+-]*)?}";

export function hashParam(c: Context): Sha256 {
  return parseSha256(c.req.param("blob")?.slice(0, 64)) as Sha256;
}

/** A header, where an empty one counts as missing. */
export function header(c: Context, name: string): string | undefined {
  const value = c.env.incoming.headers[name];
  return typeof value === "string" && value !== "" ? value : undefined;
}

export const wholeNumber = z
  .string()
  .regex(/^\d{1,15}$/, "must be a whole number")
  .transform(Number);

export const sha256Text = z
  .string()
  .transform(parseSha256)
  .pipe(z.custom<Sha256>((hash) => hash !== undefined, "must be 64 hex digits"));

/** Parses what a client sent, or refuses it with the name of the first part that is wrong. */
export function parseInput<T>(shape: z.ZodType<T>, input: unknown, subject = "The request"): T {
  const result = shape.safeParse(input);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  const part = issue?.path.length ? `${issue.path.join(".")} ` : "";
  throw new Refusal("malformed", `${subject} is not valid: ${part}${issue?.message}.`);
}

/** Forms and query strings send an empty value for "not given". */
export function withoutBlanks(
  fields: Record<string, string | undefined>,
): Record<string, string | undefined> {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value?.trim()));
}

export function uploadStatus({ created }: { created: boolean }, settings: Settings): 200 | 201 {
  return created && !settings.always200 ? 201 : 200;
}

/** Who is asking. With no token, that is nobody. */
export function requesterOf(c: Context, settings: Settings, token: { pubkey: Pubkey } | undefined): Uploader {
  const { incoming, arrivedAt } = c.env;
  return { pubkey: token?.pubkey ?? NOBODY, address: clientAddress(incoming, settings), arrivedAt };
}
