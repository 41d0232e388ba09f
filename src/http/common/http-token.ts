import { unixTime } from "../../base/units.ts";
import type { Core } from "../../core.ts";
import { type HttpToken, parseHttpToken } from "../../nostr/http-token.ts";
import { type Context, header } from "./context.ts";
import { publicUrls } from "./origin.ts";

/** The request's NIP-98 token, which must be for this URL and method. */
export function requireHttpToken(
  c: Context,
  { settings, signatures }: Core,
  authorization = header(c, "authorization"),
): Promise<HttpToken> {
  const { incoming } = c.env;
  const urls = publicUrls(incoming, settings).map((base) => base + incoming.url);
  return parseHttpToken(signatures, authorization, { urls, method: incoming.method ?? "", now: unixTime() });
}
