import { errorMessage, rootCause } from "../../../base/errors.ts";
import { hashBytes } from "../../../base/hash.ts";
import { TIMINGS } from "../../../base/timings.ts";
import { type Finding, ok, problem } from "../../../client/doctor/finding.ts";
import { alertCall } from "../../../outbox/alerts.ts";
import { type Call, post } from "../../../outbox/call.ts";
import { purgeCall } from "../../../outbox/cdn.ts";
import type { Settings } from "../../../settings/schema.ts";

/** Sends a trial alert, and purges a tag that no reply has. */
export async function examineOutbox(settings: Settings): Promise<Finding[]> {
  const { alertUrl, purgeUrl, purgeToken } = settings;
  const trial = (what: string, call: Call, advice: string): Promise<Finding> =>
    post(call, TIMINGS.webhook).then(
      () => ok(`A trial ${what} has been taken.`),
      (error: unknown) => problem(`A trial ${what} failed: ${errorMessage(rootCause(error))}`, advice),
    );
  const findings: Finding[] = [];
  if (alertUrl) {
    const call = alertCall(alertUrl, settings, "This is a trial by sepal doctor. Nothing is wrong.");
    findings.push(await trial("alert", call, "Check SEPAL_ALERT_URL."));
  }
  if (purgeUrl && purgeToken) {
    const call = purgeCall(purgeUrl, purgeToken, [hashBytes("sepal doctor")]);
    findings.push(await trial("purge", call, "Check SEPAL_PURGE_URL, and that SEPAL_PURGE_TOKEN may purge."));
  }
  return findings;
}
