import { unixTime } from "../../base/units.ts";
import { type BlossomToken, parseBlossomToken, type Verb } from "../../nostr/blossom-token.ts";
import type { Settings } from "../../settings/schema.ts";
import { type Context, header } from "../context.ts";
import { publicUrl } from "../origin.ts";

/** The request's token, which must permit `verb` on this server. */
export function requireToken(c: Context, settings: Settings, verb: Verb): BlossomToken {
  const { hostname } = new URL(publicUrl(c.env.incoming, settings));
  return parseBlossomToken(header(c, "authorization"), { verb, hostname, now: unixTime() });
}
