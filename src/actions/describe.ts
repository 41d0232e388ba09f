import { unixTime } from "../base/units.ts";
import type { Blob, DescribedBlob, OwnedBlob, Ownership } from "../blobs/blob.ts";
import { labelOf } from "../blobs/labels.ts";
import { type FileTags, tagsFrom, tagValue } from "../protocol/citation.ts";
import type { Descriptor, FileEvent } from "../protocol/replies.ts";

/** With an ownership, it is that owner's URL. */
export function blobUrl(
  base: string,
  blob: Pick<Blob, "sha256" | "type" | "labels">,
  ownership?: Ownership,
): string {
  return `${base}/${blob.sha256}.${labelOf(blob, ownership)[0]}`;
}

/**
 * NIP-94 tags for the bytes that are served. Apps use them in place of their own, so they are complete.
 * Those of a hidden blob say so, and show nothing of it.
 */
export function fileTags(
  { blob, previews, ownership, isHidden }: DescribedBlob & Partial<OwnedBlob>,
  base: string,
): FileTags {
  const looks = {
    blurhash: blob.blurhash,
    thumbhash: blob.thumbhash,
    // By the variant's own hash, since clients check the hash in a URL.
    thumb: previews.thumb && `${base}/${previews.thumb}.webp`,
    image: previews.poster && `${base}/${previews.poster}.jpg`,
  };
  return tagsFrom({
    url: blobUrl(base, blob, ownership),
    m: labelOf(blob, ownership)[1],
    x: blob.sha256,
    ox: ownership?.original,
    size: blob.size,
    dim: blob.width && `${blob.width}x${blob.height}`,
    duration: blob.duration,
    ...(isHidden ? { withheld: "true" } : looks),
  });
}

/** What the owner said of the file, for the owner's eyes. */
export function ownTags({ ownership }: OwnedBlob): FileTags {
  return tagsFrom({
    name: ownership.name,
    alt: ownership.alt,
    "content-warning": ownership.contentWarning,
    expiration: ownership.endsAt && unixTime(ownership.endsAt),
  });
}

export function describe(owned: OwnedBlob, base: string): Descriptor {
  const { sha256, size } = owned.blob;
  const [, type] = labelOf(owned.blob, owned.ownership);
  const uploaded = unixTime(owned.ownership.uploadedAt);
  return {
    url: blobUrl(base, owned.blob, owned.ownership),
    sha256,
    size,
    type,
    uploaded,
    nip94: fileTags(owned, base),
    ...(owned.isHidden && { withheld: true }),
  };
}

/** An unsigned NIP-94 event about someone's own file. NIP-96 wants an `ox` even where nothing was changed. */
export function describeAsEvent(owned: OwnedBlob, base: string): FileEvent {
  const tags = [...fileTags(owned, base), ...ownTags(owned)];
  if (!tagValue(tags, "ox")) tags.push(["ox", owned.blob.sha256]);
  return { tags, content: owned.ownership.caption ?? "", created_at: unixTime(owned.ownership.uploadedAt) };
}
