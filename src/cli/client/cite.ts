import { blossomUri, type FileTags, fileEvent, imetaTag, inlineUrl, tagValue } from "../../base/citation.ts";
import { OCTET_STREAM } from "../../base/media-type.ts";
import { unixTime } from "../../base/units.ts";
import type { BlossomClient, Descriptor } from "./blossom-client.ts";

export const FORMATS = ["url", "json", "imeta", "event", "uri", "inline"] as const;

export type Format = (typeof FORMATS)[number];

/** One line that cites an uploaded blob. */
export function cite(descriptor: Descriptor, format: Format, client: BlossomClient, alt?: string): string {
  const tags = tagsOf(descriptor, alt);
  const formats: Record<Format, () => string> = {
    url: () => descriptor.url,
    json: () => JSON.stringify({ ...descriptor, nip94: tags }),
    imeta: () => JSON.stringify(imetaTag(tags)),
    event: () => JSON.stringify(client.sign(fileEvent(tags, unixTime()))),
    uri: () => blossomUri(tags, client.pubkey),
    inline: () => inlineUrl(tags),
  };
  return formats[format]();
}

/** Other servers may send few tags, or none. */
function tagsOf({ url, type, sha256, size, nip94 = [] }: Descriptor, alt: string | undefined): FileTags {
  const basics = [
    ["url", url],
    ["m", type ?? OCTET_STREAM],
    ["x", sha256],
    ["size", String(size)],
    ...(alt ? [["alt", alt]] : []),
  ];
  return [...basics, ...nip94.filter(([name = "", value]) => value && !tagValue(basics, name))];
}
