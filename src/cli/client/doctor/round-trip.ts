import { randomBytes } from "node:crypto";
import { crc32, deflateSync } from "node:zlib";
import { z } from "zod";
import { errorMessage, rootCause } from "../../../base/errors.ts";
import { hashBytes } from "../../../base/hash.ts";
import { formatBytes } from "../../../base/units.ts";
import { blossomToken } from "../../tokens.ts";
import { isProxyLimit, RAISE_LIMIT } from "./body-limit.ts";
import type { Replies } from "./cors.ts";
import { type Finding, ok, problem, warning } from "./finding.ts";
import { download, jsonOf, probe, type Reply, verdictOf } from "./probe.ts";

import { faultOf, publicUrlAdvice } from "./urls.ts";

/** In pixels. The larger makes 2 MB, which is past the default limit of nginx, and the size from which reads are redirected. */
const SIDES = { large: 850, small: 16 };

const SEE_LOG = "See the server's log, and that the proxy passes PUT /upload on to it.";

interface Attempt {
  file: Buffer;
  sha256: string;
  /** Missing when the connection was cut. */
  reply?: Reply;
}

export interface RoundTrip {
  server: string;
  key: Uint8Array;
  report(finding: Finding): void;
  /** Replies are left here for the check of CORS. */
  replies: Replies;
}

/** Uploads a picture of noise, reads it back as apps would, and deletes it. */
export async function checkRoundTrip(trip: RoundTrip): Promise<void> {
  const { server, report, replies } = trip;
  const large = await upload(trip, SIDES.large);
  // Proxies also answer 502, or hang up, when a body is over their limit.
  const mayBeSize = !large.reply || large.reply.status === 413 || large.reply.status >= 500;
  const { file, sha256, reply } = mayBeSize ? await upload(trip, SIDES.small) : large;
  if (!reply) return report(problem("An upload was cut off.", SEE_LOG));
  if (reply.status >= 300) return report(explainRefusal(reply, file.length, server));
  if (mayBeSize) report(explainLimit(large, server));
  replies["an upload"] = reply;
  await checkReads(trip, reply, { file, sha256 }).finally(() => checkDelete(trip, sha256));
}

async function upload({ server, key }: RoundTrip, side: number): Promise<Attempt> {
  const file = noisePng(side);
  const sha256 = hashBytes(file);
  const headers = {
    authorization: blossomToken(key, server, "upload", sha256),
    "content-type": "image/png",
    "x-sha-256": sha256,
  };
  const reply = await probe(`${server}/upload`, { method: "PUT", headers, body: file }).catch(
    () => undefined,
  );
  return { file, sha256, reply };
}

function explainLimit({ file, reply }: Attempt, server: string): Finding {
  if (reply?.header("x-reason").length) return explainRefusal(reply, file.length, server);
  const failure = reply ? `is answered with ${verdictOf(reply)}` : "is cut off";
  return problem(
    `An upload of ${formatBytes(file.length)} ${failure}, though a small one passes.`,
    RAISE_LIMIT,
  );
}

function explainRefusal(reply: Reply, size: number, server: string): Finding {
  const text = `An upload of ${formatBytes(size)} was answered with ${verdictOf(reply)}.`;
  if (isProxyLimit(reply)) return problem(text, RAISE_LIMIT);
  if ([402, 403, 413, 415, 429].includes(reply.status))
    return warning(
      text,
      "If that is the server's policy, set NOSTR_SECRET_KEY to a key that may upload and has 3 MB of quota, so that the rest can be tried.",
    );
  if (reply.status === 401)
    return problem(
      text,
      `The proxy must pass on Authorization, and the clocks must agree. ${publicUrlAdvice(server)}`,
    );
  if ([400, 404, 405].includes(reply.status) && reply.header("x-reason").length === 0)
    return problem(
      `${text} No Blossom server seems to be here.`,
      "Check the URL and its scheme, and that the proxy passes every path on.",
    );
  return problem(text, SEE_LOG);
}

async function checkReads(
  { server, report, replies }: RoundTrip,
  uploaded: Reply,
  { file, sha256 }: Attempt,
): Promise<void> {
  const url = jsonOf(uploaded, z.object({ url: z.string() }))?.url;
  if (url === undefined)
    return report(
      problem("The reply to an upload has no URL.", "Check that this is the address of a Blossom server."),
    );
  report(ok(`An upload of ${formatBytes(file.length)} works.`));
  const fault = faultOf(url, server);
  if (fault) report(problem(`The URL given out, ${url}, ${fault}.`, publicUrlAdvice(server)));

  const source = fault ? `${server}/${sha256}` : url;
  const whole = await download(source).catch((error: unknown) => errorMessage(rootCause(error)));
  if (typeof whole === "string" || whole.status !== 200) {
    const failure =
      typeof whole === "string" ? `cannot be reached (${whole})` : `answers ${verdictOf(whole)}`;
    return report(
      problem(
        `The URL given out, ${source}, ${failure}.`,
        `${publicUrlAdvice(server)} Check SEPAL_DOWNLOAD_URL too.`,
      ),
    );
  }
  replies["a download"] = whole;
  if (!whole.body.equals(file))
    return report(
      problem(
        "A download gives other bytes than were uploaded.",
        "Turn off any optimising of images in the proxy or CDN.",
      ),
    );
  if (!fault) report(ok(`The URL given out, at ${new URL(url).origin}, serves the same bytes.`));
  report(await checkRanges(source, file));
}

/** An iPhone starts a video with the first of these, and plays nothing unless it is answered exactly. */
async function checkRanges(url: string, file: Buffer): Promise<Finding> {
  for (const [start, end] of [
    [0, 1],
    [file.length - 100, file.length - 1],
  ] as const) {
    const reply = await download(url, { range: `bytes=${start}-${end}` });
    const isExact =
      reply.header("content-range")[0] === `bytes ${start}-${end}/${file.length}` &&
      reply.body.equals(file.subarray(start, end + 1));
    if (reply.status !== 206 || !isExact) {
      return problem(
        `The range ${start}-${end} is answered with ${reply.status} and ${formatBytes(reply.body.length)}, so video will not play on iPhones, or seek.`,
        "Have the proxy pass Range on, and not compress media.",
      );
    }
  }
  return ok("Ranges work.");
}

async function checkDelete({ server, key, report, replies }: RoundTrip, sha256: string): Promise<void> {
  const headers = { authorization: blossomToken(key, server, "delete", sha256) };
  const reply = await probe(`${server}/${sha256}`, { method: "DELETE", headers });
  if (reply.status >= 300)
    return report(
      problem(
        `A delete was answered with ${verdictOf(reply)}, so ${sha256} is still there.`,
        "Have the proxy pass DELETE on.",
      ),
    );
  replies["a delete"] = reply;
  report(ok("The upload has been deleted."));
}

/** A real picture, since servers may take nothing else, and a new one each time. */
function noisePng(side: number): Buffer {
  const chunk = (name: string, data: Buffer): Buffer => {
    const bytes = Buffer.concat([Buffer.alloc(4), Buffer.from(name), data, Buffer.alloc(4)]);
    bytes.writeUInt32BE(data.length);
    bytes.writeUInt32BE(crc32(bytes.subarray(4, -4)), bytes.length - 4);
    return bytes;
  };
  const header = Buffer.from([0, 0, side >> 8, side, 0, 0, side >> 8, side, 8, 2, 0, 0, 0]);
  const rows = Array.from({ length: side }, () => randomBytes(1 + 3 * side).fill(0, 0, 1));
  return Buffer.concat([
    Buffer.from("\x89PNG\r\n\x1a\n", "latin1"),
    chunk("IHDR", header),
    chunk("IDAT", deflateSync(Buffer.concat(rows), { level: 0 })),
    chunk("IEND", Buffer.alloc(0)),
  ]);
}
