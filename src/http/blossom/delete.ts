import { release } from "../../blobs/remove/release.ts";
import type { Core } from "../../core.ts";
import { requireHash } from "../../nostr/blossom-token.ts";
import { type Handler, hashParam, requesterOf } from "../common/context.ts";
import { requireToken } from "./token.ts";

/** BUD-12: gives up the signer's ownership of a blob. */
export function deleteBlob(core: Core): Handler {
  return async (c) => {
    const sha256 = hashParam(c);
    const token = await requireToken(c, core, "delete");
    requireHash(token, sha256);
    core.rates.spend("writes", requesterOf(c, core.settings, token));
    await release(core, token.pubkey, sha256);
    return c.json({ status: "success", message: "Deleted." });
  };
}
