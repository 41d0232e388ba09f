import { FILE_METADATA_KIND } from "../../base/citation.ts";
import { parseSha256, type Sha256 } from "../../base/ids.ts";
import { type SignedEvent, tagValues } from "../../nostr/event.ts";

/** A file that someone has cited. Without a hash it cannot be checked, and so cannot be kept. */
export interface Reference {
  sha256: Sha256 | undefined;
  urls: string[];
  /** The hash in the URL, where a description gives another. Some apps describe the file as it was before upload. */
  orElse?: Sha256;
}

const LINK =
  /(?:https?:\/\/|blossom:)[^\s"'<>()[\]\\\u2010-\u206F\u3000-\u303F\uFF00-\uFF65\p{Extended_Pictographic}]+/giu;
/** A hash as the last part of a path, or just ahead of a file name. */
const HASH_IN_PATH = /.*\/([0-9a-f]{64})(?:\.[\w.]+|\/[^/]+\.\w+)?$/i;

/** The files that an event cites, in its tags and its text. */
export function referencesIn(event: SignedEvent): Reference[] {
  const descriptions = event.tags
    .filter(([name]) => name === "imeta")
    .map((tag) => tag.slice(1).map((field) => field.split(" ")));
  if (event.kind === FILE_METADATA_KIND) descriptions.push(event.tags);
  const described = descriptions.map((tags) => {
    const urls = [...tagValues({ tags }, "url"), ...tagValues({ tags }, "fallback")].map(withoutFragment);
    const inUrl = fromLink(urls[0] ?? "")?.sha256;
    const sha256 = parseSha256(tagValues({ tags }, "x")[0]) ?? inUrl;
    return { sha256, urls, orElse: inUrl === sha256 ? undefined : inUrl };
  });

  // A description knows better than its URL, which may hold the hash of an original.
  const known = new Set(described.flatMap(({ urls }) => urls));
  const text = [event.content.replaceAll("\\/", "/"), ...event.tags.flat()].join(" ");
  const links = (text.match(LINK) ?? []).map((link) => link.replace(/[.,;:!?*]+$/, ""));
  const linked = links
    .filter((link) => !known.has(withoutFragment(link)))
    .flatMap((link) => fromLink(link) ?? []);
  return [...described, ...linked];
}

function fromLink(link: string): Reference | undefined {
  if (!URL.canParse(link)) return undefined;
  const { protocol, pathname, searchParams, hash: fragment } = new URL(link);
  if (protocol === "blossom:") {
    const sha256 = parseSha256(pathname.slice(0, 64));
    const servers = searchParams
      .getAll("xs")
      .flatMap((hint) => (hint.includes("://") ? hint : [`https://${hint}`, `http://${hint}`]));
    return sha256 && { sha256, urls: servers.map((server) => under(server, sha256)) };
  }
  const sha256 = parseSha256(
    new URLSearchParams(fragment.slice(1)).get("x") ?? HASH_IN_PATH.exec(pathname)?.[1],
  );
  return sha256 && { sha256, urls: [withoutFragment(link)] };
}

export function under(server: string, path: string): string {
  return `${server.replace(/\/+$/, "")}/${path}`;
}

function withoutFragment(url: string): string {
  return url.replace(/#.*/s, "");
}
