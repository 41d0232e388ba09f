import { type EventTemplate, finalizeEvent } from "nostr-tools/pure";
import { unixTime } from "../base/units.ts";
import { BLOSSOM_KIND, type Verb } from "../nostr/blossom-token.ts";
import { HTTP_AUTH_KIND } from "../nostr/http-token.ts";

/** Long enough for servers that judge a token only once a slow upload has ended. */
const LIFETIME = 3600;
/** Dating a token a little early suits servers that allow no clock difference. */
const BACKDATING = 30;

export function blossomToken(key: Uint8Array, server: string, verb: Verb, sha256?: string): string {
  const now = unixTime();
  const tags = [
    ["t", verb],
    ["expiration", String(now + LIFETIME)],
    ["server", new URL(server).hostname],
    ...(sha256 ? [["x", sha256]] : []),
  ];
  return authorization(key, {
    kind: BLOSSOM_KIND,
    created_at: now - BACKDATING,
    tags,
    content: `sepal ${verb}`,
  });
}

export function httpToken(key: Uint8Array, url: string, method: string): string {
  return authorization(key, {
    kind: HTTP_AUTH_KIND,
    created_at: unixTime(),
    tags: [
      ["u", url],
      ["method", method],
    ],
    content: "",
  });
}

/** Padded with spaces until it needs no "=", it reads the same to servers that expect either kind of base64. */
function authorization(key: Uint8Array, event: EventTemplate): string {
  const json = JSON.stringify(finalizeEvent(event, key));
  return `Nostr ${Buffer.from(json.padEnd(Math.ceil(json.length / 3) * 3)).toString("base64")}`;
}
