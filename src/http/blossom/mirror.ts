import { z } from "zod";
import { Refusal } from "../../base/errors.ts";
import { findSha256 } from "../../base/ids.ts";
import { typeOfUrl } from "../../base/media-type.ts";
import { parseJson } from "../../base/text.ts";
import type { Core } from "../../core.ts";
import type { Fetcher } from "../../transfer/fetcher.ts";
import { copyFromUrl } from "../../transfer/mirror.ts";
import { smallBody } from "../common/body.ts";
import { type Handler, parseInput, requesterOf } from "../common/context.ts";
import { replyWithDescriptor } from "./descriptor.ts";
import { uploadToken } from "./token.ts";

const bodyShape = z.object({ url: z.string() });

/** BUD-04: copies a blob from a URL. One that is live here gains the owner with no download. */
export function putMirror(core: Core, fetcher: Fetcher): Handler {
  const { ingest, settings } = core;
  return async (c) => {
    const token = uploadToken(c, core, "upload");
    const { url } = parseInput(bodyShape, parseJson(String(await smallBody(c.env))), "The body");
    const named = findSha256(url);
    const hashes = token?.hashes ?? (named ? [named] : []);
    // A NIP-96 URL holds the hash of an original, so the URL's word counts only where the token agrees.
    const sha256 = hashes.length === 1 ? hashes[0] : hashes.find((hash) => hash === named);

    await using upload = await ingest.begin(requesterOf(c, settings, token), { sha256, candidates: hashes });
    if (hashes.length === 0)
      throw new Refusal("malformed", "Without a token, the URL must hold the blob's SHA-256.");
    const adopted = sha256 && (await upload.adopt(sha256, { type: typeOfUrl(url) }));
    return replyWithDescriptor(
      c,
      settings,
      adopted ?? (await copyFromUrl(fetcher, upload, { url, hashes, signal: c.req.raw.signal })),
    );
  };
}
