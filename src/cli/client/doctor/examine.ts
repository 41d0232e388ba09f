import { randomBytes } from "node:crypto";
import { z } from "zod";
import { errorCode, errorMessage, rootCause } from "../../../base/errors.ts";
import { checkBodyLimit } from "./body-limit.ts";
import { checkCors, checkPreflight } from "./cors.ts";
import { type Finding, ok, problem, warning } from "./finding.ts";
import { jsonOf, probe, type Reply, redirectOf, verdictOf } from "./probe.ts";

import { checkRoundTrip, type RoundTrip } from "./round-trip.ts";
import { checkDiscovery, checkScheme } from "./urls.ts";

/** In seconds. Some apps' tokens last a minute, and some servers allow no difference at all. */
const CLOCK_DIFFERENCE = { warning: 5, problem: 30 };
const FIRST_ANSWER_MS = 15_000;

const sepalShape = z.object({
  software: z.literal("sepal"),
  limitation: z.object({ max_upload_size: z.int().positive() }),
});

/** Tries a Blossom server from outside, as apps would meet it through whatever stands in front of it. */
export async function examineServer(
  server: string,
  key: Uint8Array,
  report: (finding: Finding) => void,
): Promise<void> {
  try {
    for (const finding of checkScheme(server)) report(finding);
    const headers = {
      "access-control-request-method": "PUT",
      "access-control-request-headers": "authorization,content-type,x-sha-256",
    };
    const preflight = await probe(`${server}/upload`, {
      method: "OPTIONS",
      headers,
      timeLimit: FIRST_ANSWER_MS,
    });
    const moved = redirectOf(preflight, `${server}/upload`);
    if (moved)
      return report(
        problem(
          `Uploads are redirected to ${moved}, which browsers do not follow.`,
          "Give apps, and this command, the final address.",
        ),
      );
    if ([502, 503, 504].includes(preflight.status))
      return report(
        problem(
          `The answer is ${preflight.status}, so the proxy cannot reach the server.`,
          "Start the server, and check the proxy's address for it.",
        ),
      );
    await examineReachable({ server, key, report, replies: { OPTIONS: preflight } }, preflight);
  } catch (error) {
    if (
      errorCode(error) === "ERR_SSL_WRONG_VERSION_NUMBER" ||
      errorCode(error) === "ERR_SSL_PACKET_LENGTH_TOO_LONG"
    )
      return report(
        problem(`${server} does not speak HTTPS.`, "Check the port, or write http:// before the address."),
      );
    const isCertificate = /CERT|SIGNATURE/.test(errorCode(error) ?? "");
    report(
      problem(
        `Cannot reach ${server} (${errorMessage(rootCause(error))}).`,
        isCertificate
          ? "Give the proxy a valid certificate for this name, with its whole chain."
          : "Check the address, the firewall, and that the server is running.",
      ),
    );
  }
}

async function examineReachable(trip: RoundTrip, preflight: Reply): Promise<void> {
  const { server, report, replies } = trip;
  for (const finding of [...checkClock(preflight), ...checkPreflight(preflight)]) report(finding);
  const sepal = jsonOf(
    await probe(`${server}/`, { headers: { accept: "application/nostr+json" } }),
    sepalShape,
  );
  const ready = sepal && (await probe(`${server}/ready`));
  if (ready?.status === 503) report(problem(`The server is not ready: ${verdictOf(ready)}.`, "See its log."));

  await checkRoundTrip(trip);
  report(await checkBodyLimit(server, sepal?.limitation.max_upload_size));
  replies["a missing blob"] = await probe(`${server}/${randomBytes(32).toString("hex")}.jpg`);
  replies["a refusal"] = await probe(`${server}/upload`, {
    method: "PUT",
    headers: { authorization: "Nostr e30=" },
  });
  const discovery = await checkDiscovery(server, sepal !== undefined, replies);
  for (const finding of [...discovery, ...checkCors(replies)]) report(finding);
}

/** A proxy passes on the server's `Date` or writes its own, and it mostly shares the server's clock. */
function checkClock(reply: Reply): Finding[] {
  const lead = Math.round((Date.parse(reply.header("date")[0] ?? "") - Date.now()) / 1000);
  if (Number.isNaN(lead)) return [warning("The server sends no Date, so its clock cannot be checked.")];
  if (Math.abs(lead) <= CLOCK_DIFFERENCE.warning)
    return [ok("The server's clock agrees with this machine's.")];
  return [
    (Math.abs(lead) > CLOCK_DIFFERENCE.problem ? problem : warning)(
      `The server's clock is ${Math.abs(lead)} s ${lead > 0 ? "ahead of" : "behind"} this machine's, and tokens are judged by it.`,
      "Turn on time synchronisation (timedatectl set-ntp true) wherever the clock is wrong.",
    ),
  ];
}
