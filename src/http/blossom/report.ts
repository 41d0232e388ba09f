import { Refusal } from "../../base/errors.ts";
import { parseJson } from "../../base/text.ts";
import type { Core } from "../../core.ts";
import { reportFiler, signedFiling } from "../../moderation/reports.ts";
import { verifiedEvent } from "../../nostr/event.ts";
import { smallBody } from "../common/body.ts";
import { type Handler, requesterOf } from "../common/context.ts";

const REPORT_KIND = 1984;

/** BUD-09: the body is the signed report, so it needs no token. */
export function putReport({ admission, catalogue, disk, settings }: Core): Handler {
  const fileReport = reportFiler(catalogue, disk);
  return async (c) => {
    const event = verifiedEvent(parseJson(String(await smallBody(c.env))));
    if (event?.kind !== REPORT_KIND)
      throw new Refusal("malformed", `The body must be a signed event of kind ${REPORT_KIND}.`);
    const reporter = requesterOf(c, settings, event);
    await admission.admitReporter(reporter);
    await fileReport(signedFiling(event), reporter.address);
    return c.json({ status: "success", message: "Reported. Thank you." });
  };
}
