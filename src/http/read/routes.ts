import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import { Hono } from "hono";
import { Refusal } from "../../base/errors.ts";
import type { Core } from "../../blobs/core.ts";
import { BLOB_SEGMENT, type Env, type Handler, hashParam } from "../context.ts";
import { sendBlob } from "./send.ts";

export function readRoutes(core: Core): Hono<Env> {
  return new Hono<Env>().get(`/${BLOB_SEGMENT}`, getBlob(core));
}

/** BUD-01: the exact bytes and their stored type, whatever the extension. */
function getBlob(core: Core): Handler {
  return async (c) => {
    const found = await core.cache.find(hashParam(c));
    if (!found) throw new Refusal("not-found", "There is no blob with that hash here.");
    await sendBlob(core, c.env, found);
    return RESPONSE_ALREADY_SENT;
  };
}
