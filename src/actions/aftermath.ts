import type { Sha256 } from "../base/ids.ts";
import type { Addressed } from "../moderation/scope.ts";
import type { Aftermath } from "../protocol/admin.ts";
import type { Actor } from "./actor.ts";
import { blobUrl } from "./describe.ts";

/** What one takedown or hiding has stopped serving. */
export interface Withdrawal {
  hashes: Sha256[];
  /** Those of them that were stored here. */
  withdrawn: Addressed[];
  spared: Addressed[];
  isPartial: boolean;
}

export function aftermathOf(all: Withdrawal[], { base, core }: Actor): Aftermath {
  const { downloadUrl = [], publicUrl = [], formerUrl = [], purgeUrl } = core.settings;
  const urlsUnder = (root: string): string[] => [
    ...all
      .flatMap(({ withdrawn }) => withdrawn)
      .flatMap((blob) => [
        blobUrl(root, blob),
        ...blob.labels.map(([extension]) => `${root}/${blob.sha256}.${extension}`),
      ]),
    ...all
      .flatMap(({ hashes }) => hashes)
      .flatMap((sha256) => [`${root}/${sha256}`, `${root}/nip96/${sha256}`]),
  ];
  // Posts may link to any of the server's names, and a CDN may stand before any.
  const purge = new Set([base, downloadUrl, publicUrl, formerUrl].flat().flatMap(urlsUnder));
  const spared = new Set(all.flatMap((each) => each.spared.map((blob) => blobUrl(base, blob))));
  return {
    purge: [...purge],
    isPurged: purgeUrl !== undefined,
    spared: [...spared].filter((url) => !purge.has(url)),
    isPartial: all.some(({ isPartial }) => isPartial),
  };
}
