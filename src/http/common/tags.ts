import type { FileTags } from "../../base/citation.ts";
import { unixTime } from "../../base/units.ts";
import type { Blob, OwnedBlob, Ownership } from "../../blobs/blob.ts";
import { labelOf } from "../../blobs/labels.ts";

/** With an ownership, it is that owner's URL. */
export function blobUrl(
  base: string,
  blob: Pick<Blob, "sha256" | "type" | "labels">,
  ownership?: Ownership,
): string {
  return `${base}/${blob.sha256}.${labelOf(blob, ownership)[0]}`;
}

/** Pairs that have a value. Some apps break on a tag of one element. */
function pairs(values: Record<string, string | number | null | undefined>): FileTags {
  return Object.entries(values).flatMap(([name, value]) =>
    value === null || value === undefined ? [] : [[name, String(value)]],
  );
}

/** NIP-94 tags for the bytes that are served. Apps use them in place of their own, so they are complete. */
export function fileTags(
  { blob, previews, ownership }: Omit<OwnedBlob, "ownership"> & Partial<OwnedBlob>,
  base: string,
): FileTags {
  return pairs({
    url: blobUrl(base, blob, ownership),
    m: labelOf(blob, ownership)[1],
    x: blob.sha256,
    ox: ownership?.original,
    size: blob.size,
    dim: blob.width && `${blob.width}x${blob.height}`,
    duration: blob.duration,
    blurhash: blob.blurhash,
    thumbhash: blob.thumbhash,
    // By the variant's own hash, since clients check the hash in a URL.
    thumb: previews.thumb && `${base}/${previews.thumb}.webp`,
    image: previews.poster && `${base}/${previews.poster}.jpg`,
  });
}

/** What the owner said of the file, for the owner's eyes. */
export function ownTags({ ownership }: OwnedBlob): FileTags {
  return pairs({
    name: ownership.name,
    alt: ownership.alt,
    "content-warning": ownership.contentWarning,
    expiration: ownership.endsAt && unixTime(ownership.endsAt),
  });
}
