import { z } from "zod";
import { Refusal } from "../../base/errors.ts";
import { parseInput } from "../../base/input.ts";
import { leadingBytes } from "../../blobs/resumable/spans.ts";
import { findUnfinished, mayGoOn } from "../../blobs/resumable/unfinished.ts";
import type { Core } from "../../core.ts";
import { requireMedia } from "../../media/media.ts";
import { specificType } from "../../media/type.ts";
import { type BlossomToken, requireHash } from "../../nostr/blossom-token.ts";
import type { Announcement } from "../../policy/admission.ts";
import { requestBody } from "../common/body.ts";
import {
  type Context,
  type Handler,
  header,
  requesterOf,
  sha256Text,
  wholeNumber,
} from "../common/context.ts";
import { keepsLocation } from "../common/location.ts";
import { replyWithDescriptor } from "./descriptor.ts";
import { uploadToken } from "./token.ts";

export type Endpoint = "upload" | "media";

const OPTIMISE = { upload: undefined, media: "always" } as const;

/** BUD-02 stores the body as it is. BUD-05 stores an optimised copy, and nothing of the original. */
export function putBlob(core: Core, endpoint: Endpoint): Handler {
  const { ingest, settings } = core;
  const optimise = OPTIMISE[endpoint];
  return async (c) => {
    const token = await uploadToken(c, core, endpoint);
    const announced = announcement(c, "", endpoint, token);

    await using upload = await ingest.begin(requesterOf(c, settings, token), announced);
    const file = await upload.receive(requestBody(c.env));
    if (token) requireHash(token, file.sha256);
    const options = { type: announced.type, optimise, keepLocation: keepsLocation(c) };
    return replyWithDescriptor(c, settings, await upload.publish(file, options));
  };
}

/** BUD-06: the verdict that the PUT would get, and where an upload in parts goes on. Some apps take nothing but 200 for a yes. */
export function headBlob(core: Core, endpoint: Endpoint): Handler {
  return async (c) => {
    // A CDN may pass a HEAD on as a GET.
    if (c.env.incoming.method !== "HEAD" && !header(c, "x-content-length")) return wrongMethod();
    const token = await uploadToken(c, core, endpoint);
    const announced = announcement(c, "x-", endpoint, token);
    if (announced.size === undefined)
      throw new Refusal("length-required", "Give the file's size in X-Content-Length.");
    const label = specificType(announced.type);
    if (endpoint === "media" && label) requireMedia(label);
    const uploader = requesterOf(c, core.settings, token);
    const { sha256, size } = announced;
    const key = token && sha256 && { pubkey: token.pubkey, sha256 };
    const found = key && (await findUnfinished(core.catalogue, key));
    const unfinished = found && mayGoOn(found, { optimise: OPTIMISE[endpoint] }) ? found : undefined;
    await core.ingest.preflight(uploader, announced, unfinished ? "skip" : "check");
    const offset =
      unfinished?.size === size ? { "Upload-Offset": String(leadingBytes(unfinished.held)) } : undefined;
    return c.body(null, 200, offset);
  };
}

export function wrongMethod(): never {
  throw new Refusal("not-found", "Send a file here with PUT, or POST a form to /nip96.");
}

const announcementShape = z.object({ size: wholeNumber.optional(), sha256: sha256Text.optional() });

function announcement(c: Context, prefix: "" | "x-", endpoint: Endpoint, token?: BlossomToken): Announcement {
  const sent = { size: header(c, `${prefix}content-length`), sha256: header(c, "x-sha-256") };
  const { size, sha256 } = parseInput(announcementShape, sent, "X-Content-Length or X-SHA-256");
  if (token && sha256) requireHash(token, sha256);
  const type = header(c, `${prefix}content-type`);
  if (/^\s*multipart\/form-data\s*;.*boundary=/i.test(type ?? ""))
    throw new Refusal(
      "wrong-type",
      "This is a form. PUT the file itself as the body, or POST the form to /nip96.",
    );
  return {
    size,
    sha256,
    type,
    candidates: token?.hashes,
    mayShrink: endpoint === "media",
  };
}
