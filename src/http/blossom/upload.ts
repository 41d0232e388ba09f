import { z } from "zod";
import { Refusal } from "../../base/errors.ts";
import type { Core } from "../../blobs/core.ts";
import { requireMedia } from "../../media/media.ts";
import { specificType } from "../../media/type.ts";
import { requireHash } from "../../nostr/blossom-token.ts";
import type { Announcement } from "../../policy/admission.ts";
import { requestBody } from "../body.ts";
import { type Context, type Handler, header, parseInput, sha256Text, wholeNumber } from "../context.ts";
import { clientAddress } from "../origin.ts";
import { replyWithDescriptor } from "./descriptor.ts";
import { requireToken } from "./token.ts";

type Endpoint = "upload" | "media";

/** BUD-02 stores the body as it is. BUD-05 stores an optimised copy, and nothing of the original. */
export function putBlob({ ingest, settings }: Core, endpoint: Endpoint): Handler {
  const optimise = endpoint === "media" ? "always" : undefined;
  return async (c) => {
    const token = requireToken(c, settings, endpoint);
    const announced = announcement(c, "");
    const uploader = { pubkey: token.pubkey, address: clientAddress(c.env.incoming, settings) };
    if (announced.sha256) requireHash(token, announced.sha256);

    await using upload = await ingest.begin(uploader, announced);
    const file = await upload.receive(requestBody(c.env));
    requireHash(token, file.sha256);
    return replyWithDescriptor(c, settings, await upload.keep(file, { type: announced.type, optimise }));
  };
}

/** BUD-06: the verdict that the PUT would get. Some apps take nothing but 200 for a yes. */
export function headBlob({ admission, settings }: Core, endpoint: Endpoint): Handler {
  return async (c) => {
    if (c.env.incoming.method !== "HEAD") throw new Refusal("not-found", "Send a file here with PUT.");
    const token = requireToken(c, settings, endpoint);
    const announced = announcement(c, "x-");
    if (announced.size === undefined)
      throw new Refusal("length-required", "Give the file's size in X-Content-Length.");
    if (announced.sha256) requireHash(token, announced.sha256);
    const label = specificType(announced.type);
    if (endpoint === "media" && label) requireMedia(label);
    admission.checkSize(announced.size);
    return c.body(null, 200);
  };
}

const announcementShape = z.object({ size: wholeNumber.optional(), sha256: sha256Text.optional() });

function announcement(c: Context, prefix: "" | "x-"): Announcement {
  const sent = { size: header(c, `${prefix}content-length`), sha256: header(c, "x-sha-256") };
  return {
    ...parseInput(announcementShape, sent, "X-Content-Length or X-SHA-256"),
    type: header(c, `${prefix}content-type`),
  };
}
