import type { Sha256 } from "../../base/ids.ts";
import { unixTime } from "../../base/units.ts";
import type { LiveBlob } from "../../blobs/read/lookup.ts";
import { CDNS } from "../../outbox/cdn.ts";
import { essence } from "../../protocol/media-type.ts";
import type { Settings } from "../../settings/schema.ts";

const YEAR = 365 * 24 * 60 * 60;

/** Types that no browser runs as a document with scripts. Players and PDF viewers break under a sandbox. */
const INERT_TYPES = new Set([
  ...["jpeg", "png", "gif", "webp", "avif", "heic", "heif", "bmp", "tiff"].map((name) => `image/${name}`),
  ...["mp4", "webm", "ogg", "quicktime", "x-matroska", "mp2t"].map((name) => `video/${name}`),
  ...["mpeg", "mp4", "aac", "ogg", "opus", "wav", "flac", "webm"].map((name) => `audio/${name}`),
  "application/pdf",
]);

export function needsSandbox(type: string): boolean {
  return !INERT_TYPES.has(essence(type));
}

export function entityTag(blob: LiveBlob): string {
  return `"${blob.sha256}"`;
}

/** The headers that every successful reply about a blob has. */
export function blobHeaders(blob: LiveBlob, type: string, longest: number = YEAR): Record<string, string> {
  const maxAge = Math.max(0, Math.min(longest, blob.sunset ? unixTime(blob.sunset) - unixTime() : YEAR));
  return {
    "Content-Type": type,
    ETag: entityTag(blob),
    // Cloudflare would rewrite a page, and its hash with it.
    "Cache-Control": `public, max-age=${maxAge}${longest === YEAR ? ", immutable" : ""}, no-transform`,
    "Accept-Ranges": "bytes",
    "X-Content-Type-Options": "nosniff",
    "X-Robots-Tag": "noindex",
    "Cross-Origin-Resource-Policy": "cross-origin",
    ...(blob.sunset && { Sunset: blob.sunset.toUTCString() }),
    ...(needsSandbox(type) && { "Content-Security-Policy": "sandbox" }),
  };
}

/** By these a CDN is told to drop a reply: the blob that the URL names, and any variant that answers for it. */
export function cdnTags(
  { purgeUrl }: Settings,
  blob: LiveBlob,
  source: Sha256 = blob.sha256,
): Record<string, string> | undefined {
  return purgeUrl && CDNS[purgeUrl.cdn].header([...new Set([source, blob.sha256])]);
}
