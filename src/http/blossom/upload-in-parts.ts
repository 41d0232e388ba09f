import { z } from "zod";
import { Refusal } from "../../base/errors.ts";
import { parseInput } from "../../base/input.ts";
import { withoutNul } from "../../base/text.ts";
import { cancelUnfinished } from "../../blobs/resumable/discard.ts";
import { receivePart } from "../../blobs/resumable/receive.ts";
import type { UploadOptions } from "../../blobs/write/upload.ts";
import type { Core } from "../../core.ts";
import { requireHash } from "../../nostr/blossom-token.ts";
import { requestBody } from "../common/body.ts";
import {
  type Context,
  type Handler,
  header,
  requesterOf,
  sha256Text,
  wholeNumber,
} from "../common/context.ts";
import { MAX_NAME_LENGTH } from "../common/form-upload.ts";
import { keepsLocation } from "../common/location.ts";
import { MAX_FIELD_SIZE } from "../common/multipart.ts";
import { replyWithEvent } from "../nip96/reply.ts";
import { replyWithDescriptor } from "./descriptor.ts";
import { requireToken } from "./token.ts";
import type { Endpoint } from "./upload.ts";

const given = z.string({ error: "is missing" });
const hashShape = z.object({ "X-SHA-256": given.pipe(sha256Text) });
const partShape = hashShape.extend({
  "Upload-Length": given.pipe(wholeNumber),
  "Upload-Offset": given.pipe(wholeNumber),
  "Content-Length": wholeNumber.optional(),
});

/** Blossom's pull request 67, and the same on /media. Parts need a token everywhere, since an upload is known by its key. */
export function patchBlob(core: Core, endpoint: Endpoint): Handler {
  const { settings } = core;
  return async (c) => {
    const options = optionsFrom(endpoint, header(c, "upload-type"), header(c, "upload-metadata"));
    // What is not media would be published as it is, which a token for /media does not permit.
    const token = await requireToken(c, core, options.optimise === "always" ? "media" : "upload");
    const sent = parseHeaders(c, partShape);
    requireHash(token, sent["X-SHA-256"]);

    const result = await receivePart(core, {
      uploader: requesterOf(c, settings, token),
      sha256: sent["X-SHA-256"],
      size: sent["Upload-Length"],
      offset: sent["Upload-Offset"],
      partSize: sent["Content-Length"],
      body: requestBody(c.env),
      options: { ...options, keepLocation: keepsLocation(c) },
    });
    if ("offset" in result) return c.body(null, 204, { "Upload-Offset": String(result.offset) });
    if (options.mayDelay) return replyWithEvent(c, core, { ...result, sent: sent["X-SHA-256"] });
    // nostube takes 201 for a failure.
    return replyWithDescriptor(c, settings, { ...result, created: false });
  };
}

/** Cancels an upload in parts. The token that sent them will do. */
export function deleteUnfinished(core: Core, endpoint: Endpoint): Handler {
  return async (c) => {
    const token = await requireToken(c, core, endpoint);
    const { "X-SHA-256": sha256 } = parseHeaders(c, hashShape);
    requireHash(token, sha256);
    core.rates.spend("writes", requesterOf(c, core.settings, token));
    await cancelUnfinished(core, token.pubkey, sha256);
    return c.json({ status: "success", message: "Cancelled." });
  };
}

function parseHeaders<T>(c: Context, shape: z.ZodType<T> & { shape: object }): T {
  const sent = Object.keys(shape.shape).map((name) => [name, header(c, name.toLowerCase())]);
  return parseInput(shape, Object.fromEntries(sent));
}

/** `Upload-Metadata` is written as in tus: keys, each with its value in base64, and commas between. */
function optionsFrom(endpoint: Endpoint, type: string | undefined, metadata = ""): UploadOptions {
  const values = new Map<string, string | undefined>();
  for (const pair of metadata.split(",")) {
    const [key = "", encoded = "", ...rest] = pair.trim().split(/\s+/);
    const bytes = Buffer.from(encoded, "base64");
    if (rest.length > 0 || !/^[\w+/-]*={0,2}$/.test(encoded) || bytes.length > MAX_FIELD_SIZE)
      throw new Refusal(
        "malformed",
        `Each value in Upload-Metadata must be base64, of ${MAX_FIELD_SIZE} bytes at most.`,
      );
    values.set(key, withoutNul(bytes.toString()).trim() || undefined);
  }
  const details = { name: values.get("filename")?.slice(0, MAX_NAME_LENGTH), alt: values.get("alt") };
  if (endpoint === "upload") return { type, details };
  return values.has("nip96")
    ? { type, details, optimise: "if-media", mayBeHls: true, mayDelay: true }
    : { type, details, optimise: "always" };
}
