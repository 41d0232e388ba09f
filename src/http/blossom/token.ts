import { unixTime } from "../../base/units.ts";
import type { Core } from "../../core.ts";
import { type BlossomToken, parseBlossomToken } from "../../nostr/blossom-token.ts";
import { needsToken } from "../../policy/access.ts";
import type { Verb } from "../../protocol/tokens.ts";
import { type Context, header } from "../common/context.ts";
import { publicUrls } from "../common/origin.ts";

/** The request's token, which must permit `verb` on this server. */
export function requireToken(c: Context, { settings, signatures }: Core, verb: Verb): Promise<BlossomToken> {
  const hostnames = publicUrls(c.env.incoming, settings).map((url) => new URL(url).hostname);
  return parseBlossomToken(signatures, header(c, "authorization"), { verb, hostnames, now: unixTime() });
}

/** An upload may come without a token where the server does not need one. A token that is sent must be good. */
export async function uploadToken(c: Context, core: Core, verb: Verb): Promise<BlossomToken | undefined> {
  return needsToken(core.settings) || header(c, "authorization") ? requireToken(c, core, verb) : undefined;
}
