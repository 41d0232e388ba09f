import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import { Hono } from "hono";
import { Refusal } from "../../base/errors.ts";
import { parsePubkey, type Sha256 } from "../../base/ids.ts";
import { noSuchBlob } from "../../blobs/blob.ts";
import { typeUnder } from "../../blobs/labels.ts";
import { findWithheld } from "../../blobs/read/lookup.ts";
import type { Core } from "../../core.ts";
import { isValidPass } from "../../moderation/hidden-list.ts";
import { readSecret } from "../../policy/profile.ts";
import {
  BLOB_SEGMENT,
  type Context,
  type Env,
  type Handler,
  hashParam,
  PUBKEY_SEGMENT,
} from "../common/context.ts";
import { clientAddress } from "../common/origin.ts";
import { sendBlob } from "./send.ts";
import { parseVariantRequest } from "./variant-request.ts";

/** What an original's hash leads to can change, and so can a variant's fallback. They are cached only for this many seconds. */
const BRIEFLY = 60;

/** Any key will do in a path, which lets links survive a move from a server that needs one. */
export function readRoutes(core: Core): Hono<Env> {
  return new Hono<Env>()
    .get(`/${BLOB_SEGMENT}`, byHash(core))
    .get(`/${PUBKEY_SEGMENT}/${BLOB_SEGMENT}`, byHash(core))
    .get(`/${BLOB_SEGMENT}/:name`, byHash(core))
    .get(`/nip96/${BLOB_SEGMENT}`, byOriginalHash(core))
    .get(`/nip96/${PUBKEY_SEGMENT}/${BLOB_SEGMENT}`, byOriginalHash(core))
    .get(`/hidden/:source/:until/:pass/${BLOB_SEGMENT}`, byPass(core));
}

/** BUD-01: the exact bytes, unless a variant is asked for. */
function byHash(core: Core): Handler {
  return (c) => serve(core, c, hashParam(c));
}

/** NIP-96: what was made of a file, or the file itself. */
function byOriginalHash(core: Core): Handler {
  return async (c) => {
    const pubkey = parsePubkey(c.req.param("pubkey") ?? "");
    return serve(core, c, await core.links.follow(hashParam(c), pubkey), BRIEFLY);
  };
}

/** An admin's link to a hidden blob, or to one of its variants. */
function byPass(core: Core): Handler {
  const { db } = core.catalogue;
  return async (c) => {
    const { source = "", until, pass = "", blob: name } = c.req.param();
    if (!isValidPass(await readSecret(db), source, Number(until), pass))
      throw new Refusal("forbidden", "This link has expired. List the file again for a new one.");
    const blob = await findWithheld(db, hashParam(c), source as Sha256);
    if (!blob) throw noSuchBlob();
    await sendBlob(core, c.env, { blob }, { extension: name?.split(".")[1], isPrivate: true });
    return RESPONSE_ALREADY_SENT;
  };
}

async function serve(core: Core, c: Context, sha256: Sha256, maxAge?: number): Promise<Response> {
  const source = await core.cache.require(sha256);
  const name = c.req.param("name");
  const extension = /\.(\w+)$/.exec(name ?? c.req.param("blob") ?? "")?.[1];
  const request = parseVariantRequest(c.req.query(), name && extension);
  const { found, isFallback } = await core.variants.find(
    source,
    typeUnder(source.blob, extension),
    request,
    () => ({ address: clientAddress(c.env.incoming, core.settings), signal: c.env.signal }),
  );
  await sendBlob(core, c.env, found, {
    extension,
    source: sha256,
    maxAge: isFallback ? BRIEFLY : maxAge,
    isDownload: c.req.query("download") !== undefined,
  });
  return RESPONSE_ALREADY_SENT;
}
