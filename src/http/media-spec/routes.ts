import { Hono } from "hono";
import { findSha256 } from "../../base/ids.ts";
import { labelOf } from "../../blobs/labels.ts";
import type { Core } from "../../core.ts";
import type { Env } from "../common/context.ts";
import { uploadForm } from "../common/form-upload.ts";
import { downloadUrl } from "../common/origin.ts";

/** nostr-media-spec: an upload under the rules of NIP-96, answered with a link that ends in the file's name. */
export function mediaSpecRoutes(core: Core): Hono<Env> {
  return new Hono<Env>().post("/api/upload", async (c) => {
    const { blob, ownership } = await uploadForm(core, c);
    const name = `${linkName(ownership.name ?? "")}.${labelOf(blob, ownership)[0]}`;
    const link = `${downloadUrl(c.env.incoming, core.settings)}/${blob.sha256}/${name}`;
    return c.json({ data: { link }, message: "Uploaded.", success: true, status: 200 });
  });
}

/** Only what survives being pasted into a post, and no hash, which clients would take for the blob's. */
function linkName(fileName: string): string {
  const stem = fileName.replace(/\.\w+$/, "").replace(/[^\p{L}\p{N}_-]+/gu, "-");
  return stem === "" || findSha256(stem) ? "file" : encodeURIComponent(stem);
}
