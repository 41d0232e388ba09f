import type { Context as HonoContext } from "hono";
import { z } from "zod";
import { ANONYMOUS, type Pubkey, parseSha256, type Sha256 } from "../../base/ids.ts";
import type { Redeemed } from "../../payments/proofs.ts";
import type { Uploader } from "../../policy/uploader.ts";
import type { Settings } from "../../settings/schema.ts";
import type { Exchange } from "./exchange.ts";
import { clientAddress } from "./origin.ts";

export interface Env {
  Bindings: Exchange;
  /** What has come of the request's proof of payment, if it has one. */
  Variables: { proof?: Redeemed };
}

export type Context = HonoContext<Env>;

export type Handler = (c: Context) => Response | Promise<Response>;

/** For what seldom changes. It depends on the request's headers, and a CDN may ignore `Vary`, so only clients keep it. */
export const CACHED_BRIEFLY = { "Cache-Control": "private, max-age=60" };

/** A route segment that holds a hash, with or without an extension. */
export const BLOB_SEGMENT = ":blob{[0-9a-fA-F]{64}(?:\\.[\\w.+-]*)?}";

export const PUBKEY_SEGMENT = ":pubkey{[0-9a-fA-F]{64}|npub1[0-9a-z]{58}}";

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
  const { incoming, arrivedAt, signal } = c.env;
  return {
    pubkey: token?.pubkey ?? ANONYMOUS,
    address: clientAddress(incoming, settings),
    arrivedAt,
    signal,
  };
}
