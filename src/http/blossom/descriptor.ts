import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import type { FileTags } from "../../base/citation.ts";
import { unixTime } from "../../base/units.ts";
import type { OwnedBlob } from "../../blobs/blob.ts";
import { labelOf } from "../../blobs/labels.ts";
import type { UploadResult } from "../../blobs/write/result.ts";
import type { Settings } from "../../settings/schema.ts";
import { type Context, uploadStatus } from "../common/context.ts";
import { downloadUrl } from "../common/origin.ts";
import { blobUrl, fileTags } from "../common/tags.ts";

/** BUD-02, with the tags of BUD-08. */
export interface Descriptor {
  url: string;
  sha256: string;
  size: number;
  type: string;
  uploaded: number;
  nip94: FileTags;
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
  };
}

export function replyWithDescriptor(c: Context, settings: Settings, uploaded: UploadResult): Response {
  const body = JSON.stringify(describe(uploaded, downloadUrl(c.env.incoming, settings)));
  // Every upload ends here, and a Response would carry these few bytes through a web stream.
  const headers = { "Content-Type": "application/json", "Content-Length": Buffer.byteLength(body) };
  c.env.outgoing.writeHead(uploadStatus(uploaded, settings), headers).end(body);
  return RESPONSE_ALREADY_SENT;
}
