import { z } from "zod";
import { findSha256 } from "../../base/ids.ts";
import { parseInput } from "../../base/input.ts";
import { parseJson } from "../../base/text.ts";
import type { Core } from "../../core.ts";
import { sparingSilentHosts } from "../../transfer/download.ts";
import type { Fetcher } from "../../transfer/fetcher.ts";
import { mirror } from "../../transfer/mirror.ts";
import { smallBody } from "../common/body.ts";
import { type Handler, requesterOf } from "../common/context.ts";
import { replyWithDescriptor } from "./descriptor.ts";
import { uploadToken } from "./token.ts";

const bodyShape = z.object({ url: z.string() });

/** BUD-04: copies a blob from a URL. A token for a playlist covers what it names, since its hash fixes theirs. */
export function putMirror(core: Core, fetcher: Fetcher): Handler {
  const { settings } = core;
  return async (c) => {
    const token = await uploadToken(c, core, "upload");
    const { url } = parseInput(bodyShape, parseJson(String(await smallBody(c.env))), "The body");
    const named = findSha256(url);
    const deps = { ...core, origins: sparingSilentHosts(fetcher) };
    const result = await mirror(deps, {
      uploader: requesterOf(c, settings, token),
      hashes: token?.hashes ?? (named ? [named] : []),
      urls: [url],
      signal: c.env.signal,
    });
    return replyWithDescriptor(c, settings, result);
  };
}
