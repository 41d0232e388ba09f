import { Hono } from "hono";
import { z } from "zod";
import { describeAsEvent } from "../../actions/describe.ts";
import { Refusal } from "../../base/errors.ts";
import { parseInput } from "../../base/input.ts";
import { listOwned } from "../../blobs/read/list.ts";
import { findResults } from "../../blobs/read/lookup.ts";
import { release } from "../../blobs/remove/release.ts";
import type { Core } from "../../core.ts";
import { quotaOf, readAccount } from "../../policy/accounts.ts";
import type { FilePage } from "../../protocol/replies.ts";
import {
  BLOB_SEGMENT,
  type Env,
  type Handler,
  hashParam,
  requesterOf,
  wholeNumber,
  withoutBlanks,
} from "../common/context.ts";
import { uploadForm } from "../common/form-upload.ts";
import { requireHttpToken } from "../common/http-token.ts";
import type { ListSender } from "../common/lists.ts";
import { downloadUrl } from "../common/origin.ts";
import { getProgress } from "./processing.ts";
import { replyWithEvent } from "./reply.ts";

export function nip96Routes(core: Core, lists: ListSender): Hono<Env> {
  return new Hono<Env>()
    .post("/nip96", postFile(core))
    .get("/nip96", listFiles(core, lists))
    .get("/nip96/processing/:id", getProgress(core))
    .delete(`/nip96/${BLOB_SEGMENT}`, deleteFile(core));
}

function postFile(core: Core): Handler {
  return async (c) => replyWithEvent(c, core, await uploadForm(core, c, true));
}

const MAX_PAGE = 1000;

const queryShape = z.object({
  page: wholeNumber.pipe(z.number().max(1e9)).default(0),
  count: wholeNumber.default(100).transform((count) => Math.max(1, Math.min(count, MAX_PAGE))),
});

/** The signer's files, newest first. */
function listFiles(core: Core, lists: ListSender): Handler {
  const { catalogue, settings } = core;
  return async (c) => {
    const { pubkey } = await requireHttpToken(c, core);
    if (settings.list === "off") throw new Refusal("forbidden", "This server does not list blobs.");
    const { page, count } = parseInput(queryShape, withoutBlanks(c.req.query()), "The query");
    return lists.send(c, async (): Promise<FilePage> => {
      const [owned, account] = await Promise.all([
        listOwned(core, pubkey, { limit: count, offset: page * count, withTexts: true }),
        readAccount(catalogue.db, pubkey),
      ]);
      const base = downloadUrl(c.env.incoming, settings);
      const files = owned.map((entry) => describeAsEvent(entry, base));
      const { files: total, used } = account;
      return { count, total, page, files, used, quota: quotaOf(account, settings.quota) };
    });
  };
}

/** Ends the signer's ownership of the blob with that hash, or else of what was made from it for them. */
function deleteFile(core: Core): Handler {
  const { catalogue, settings } = core;
  return async (c) => {
    const person = requesterOf(c, settings, await requireHttpToken(c, core));
    core.rates.spend("writes", person);
    const results = await findResults(catalogue.db, hashParam(c));
    await release(
      core,
      person.pubkey,
      hashParam(c),
      results.map(({ blob }) => blob.sha256),
    );
    return c.json({ status: "success", message: "Deleted." });
  };
}
