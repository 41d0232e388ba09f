import type { EventTemplate } from "nostr-tools/pure";
import { unixTime } from "../base/units.ts";
import { tagsFrom } from "./citation.ts";

export const BLOSSOM_KIND = 24_242;
export const HTTP_AUTH_KIND = 27_235;

export type Verb = "upload" | "media" | "list" | "delete";

/** BUD-11: what is signed for one server, and any number of files. It lasts for some seconds. */
export function blossomEvent(
  server: string,
  verb: Verb,
  seconds: number,
  x: string | string[] = [],
): EventTemplate {
  const hashes = [x].flat();
  const scope = tagsFrom({ server: new URL(server).hostname, expiration: unixTime() + seconds });
  const tags = [["t", verb], ...hashes.map((hash) => ["x", hash]), ...scope];
  const files = hashes.length > 1 ? `${hashes.length} files` : "a file";
  const content = { list: "List my files", delete: `Delete ${files}` }[verb as string] ?? `Upload ${files}`;
  // Dating it a little early suits servers that allow no clock difference.
  return { kind: BLOSSOM_KIND, created_at: unixTime() - 30, tags, content };
}

/** NIP-98: what is signed for one request, with the hash of any body. */
export function httpEvent(u: string, method: string, payload?: string): EventTemplate {
  return {
    kind: HTTP_AUTH_KIND,
    created_at: unixTime(),
    tags: tagsFrom({ u, method, payload }),
    content: "",
  };
}

/** Padded with spaces until it needs no "=", it reads the same to servers that expect either kind of base64. */
export function asAuthorization(signed: object): string {
  const bytes = String.fromCharCode(...new TextEncoder().encode(JSON.stringify(signed)));
  return `Nostr ${btoa(bytes.padEnd(Math.ceil(bytes.length / 3) * 3))}`;
}
