import { extensionOf } from "../../base/media-type.ts";
import { unixTime } from "../../base/units.ts";
import type { OwnedBlob } from "../../blobs/blob.ts";
import type { Granted } from "../../blobs/commit.ts";
import type { Settings } from "../../settings/schema.ts";
import type { Context } from "../context.ts";
import { downloadUrl } from "../origin.ts";

/** BUD-02. */
export interface Descriptor {
  url: string;
  sha256: string;
  size: number;
  type: string;
  uploaded: number;
}

export function describe({ blob, ownership }: OwnedBlob, base: string): Descriptor {
  const { sha256, size, type } = blob;
  return {
    url: `${base}/${sha256}.${extensionOf(type)}`,
    sha256,
    size,
    type,
    uploaded: unixTime(ownership.uploadedAt),
  };
}

export function replyWithDescriptor(c: Context, settings: Settings, granted: Granted): Response {
  const status = granted.created && !settings.always200 ? 201 : 200;
  return c.json(describe(granted, downloadUrl(c.env.incoming, settings)), status);
}
