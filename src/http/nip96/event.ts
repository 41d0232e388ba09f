import { type FileTags, tagValue } from "../../base/citation.ts";
import { unixTime } from "../../base/units.ts";
import type { OwnedBlob } from "../../blobs/blob.ts";
import { fileTags, ownTags } from "../common/tags.ts";

export interface FileEvent {
  tags: FileTags;
  content: string;
  created_at: number;
}

/** An unsigned NIP-94 event about someone's own file. NIP-96 wants an `ox` even where nothing was changed. */
export function describeAsEvent(owned: OwnedBlob, base: string): FileEvent {
  const tags = [...fileTags(owned, base), ...ownTags(owned)];
  if (!tagValue(tags, "ox")) tags.push(["ox", owned.blob.sha256]);
  return { tags, content: owned.ownership.caption ?? "", created_at: unixTime(owned.ownership.uploadedAt) };
}
