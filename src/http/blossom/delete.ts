import type { Core } from "../../blobs/core.ts";
import { release } from "../../blobs/release.ts";
import { requireHash } from "../../nostr/blossom-token.ts";
import { type Handler, hashParam } from "../context.ts";
import { requireToken } from "./token.ts";

/** BUD-12: gives up the signer's claim on a blob. */
export function deleteBlob({ catalogue, settings }: Core): Handler {
  return async (c) => {
    const sha256 = hashParam(c);
    const token = requireToken(c, settings, "delete");
    requireHash(token, sha256);
    await release(catalogue, token.pubkey, [sha256]);
    return c.json({ status: "success", message: "Deleted." });
  };
}
