import { Refusal } from "../base/errors.ts";
import { type Pubkey, parseSha256, type Sha256 } from "../base/ids.ts";
import { BLOSSOM_KIND, type Verb } from "../protocol/tokens.ts";
import { eventInAuthorization, UNKNOWN_NAME, unauthorised } from "./authorization.ts";
import { tagValues } from "./event.ts";
import type { Signatures } from "./signatures.ts";

/** How far ahead of the server's clock a phone's may be, in seconds. */
const MAX_CLOCK_LEAD = 300;

export interface BlossomToken {
  pubkey: Pubkey;
  /** The blobs that it covers. */
  hashes: Sha256[];
}

interface Expectation {
  verb: Verb;
  /** The server's names, if it can be sure of any. The first is the one that the request came by. */
  hostnames: string[];
  /** Unix time. */
  now: number;
}

/** BUD-11: checks everything about a token but the blob, which may not be known yet. */
export async function parseBlossomToken(
  signatures: Signatures,
  authorization: string | undefined,
  { verb, hostnames, now }: Expectation,
): Promise<BlossomToken> {
  const event = await eventInAuthorization(signatures, authorization, BLOSSOM_KIND);

  const lead = event.created_at - now;
  if (lead > MAX_CLOCK_LEAD)
    unauthorised(`The token is dated ${lead} s ahead of the server. Check the device's clock.`);
  const [expiration = ""] = tagValues(event, "expiration");
  if (!/^\d+(\.\d+)?$/.test(expiration)) unauthorised("The token needs an expiration tag with a Unix time.");
  const age = Math.floor(now - Number(expiration));
  if (age >= 0) unauthorised(`The token expired ${age} s ago. Sign a new one, and check the device's clock.`);

  const servers = tagValues(event, "server");
  if (servers.length > 0 && hostnames.length === 0) unauthorised(UNKNOWN_NAME);
  if (servers.length > 0 && !servers.some((server) => hostnames.includes(hostnameOf(server) ?? ""))) {
    unauthorised(`The token is for another server. This one is ${hostnames[0]}.`);
  }

  const verbs = tagValues(event, "t");
  if (verbs.length === 0) unauthorised(`The token needs a t tag that says "${verb}".`);
  // Some apps send an upload token to /media, and publish the raw file if it is refused. It permits more anyway.
  if (!verbs.includes(verb) && !(verb === "media" && verbs.includes("upload"))) {
    throw new Refusal("forbidden", `The token does not permit this. Its t tag must say "${verb}".`);
  }

  const hashes = tagValues(event, "x").flatMap((value) => parseSha256(value) ?? []);
  if (verb !== "list" && hashes.length === 0) {
    throw new Refusal("forbidden", "The token needs an x tag with the blob's SHA-256.");
  }
  return { pubkey: event.pubkey, hashes };
}

export function requireHash(token: BlossomToken, sha256: Sha256): void {
  if (!token.hashes.includes(sha256)) throw new Refusal("forbidden", `The token has no x tag for ${sha256}.`);
}

function hostnameOf(server: string): string | undefined {
  const url = server.includes("://") ? server : `https://${server}`;
  return URL.canParse(url) ? new URL(url).hostname : undefined;
}
