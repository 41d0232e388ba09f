import { unixTime } from "../../base/units.ts";
import { type HttpToken, parseHttpToken } from "../../nostr/http-token.ts";
import type { Settings } from "../../settings/schema.ts";
import { type Context, header } from "./context.ts";
import { publicUrls } from "./origin.ts";

/** The request's NIP-98 token, which must be for this URL and method. */
export function requireHttpToken(
  c: Context,
  settings: Settings,
  authorization = header(c, "authorization"),
): HttpToken {
  const { incoming } = c.env;
  const urls = publicUrls(incoming, settings).map((base) => base + incoming.url);
  return parseHttpToken(authorization, { urls, method: incoming.method ?? "", now: unixTime() });
}
