import { z } from "zod";
import { describe } from "../../actions/describe.ts";
import { Refusal } from "../../base/errors.ts";
import { ANONYMOUS, parsePubkey } from "../../base/ids.ts";
import { parseInput } from "../../base/input.ts";
import { listOwned } from "../../blobs/read/list.ts";
import type { Core } from "../../core.ts";
import { type Handler, sha256Text, wholeNumber, withoutBlanks } from "../common/context.ts";
import type { ListSender } from "../common/lists.ts";
import { downloadUrl } from "../common/origin.ts";
import { requireToken } from "./token.ts";

/** Also the default, since some apps list in one request and never page. */
const MAX_PAGE = 1000;

const queryShape = z.object({
  limit: wholeNumber.default(MAX_PAGE).transform((limit) => Math.min(limit || MAX_PAGE, MAX_PAGE)),
  cursor: sha256Text.optional(),
  since: wholeNumber.optional(),
  until: wholeNumber.optional(),
});

/** BUD-12: one person's blobs, newest first. */
export function listBlobs(core: Core, lists: ListSender): Handler {
  const { settings } = core;
  return async (c) => {
    const pubkey = parsePubkey(c.req.param("pubkey") ?? "") ?? refusePubkey();
    if (settings.list === "off" || pubkey === ANONYMOUS)
      throw new Refusal("forbidden", "This server does not list these blobs.");
    if (settings.list === "owner" && (await requireToken(c, core, "list")).pubkey !== pubkey) {
      throw new Refusal("forbidden", "On this server people can list only their own blobs.");
    }
    const page = parseInput(queryShape, withoutBlanks(c.req.query()), "The query");
    const base = downloadUrl(c.env.incoming, settings);
    return lists.send(c, async () =>
      (await listOwned(core, pubkey, page)).map((entry) => describe(entry, base)),
    );
  };
}

export function refusePubkey(): never {
  throw new Refusal("malformed", "The path must end in a pubkey of 64 hex digits.");
}
