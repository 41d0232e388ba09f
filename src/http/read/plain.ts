import type { HttpBindings } from "@hono/node-server";
import type { Sha256 } from "../../base/ids.ts";
import type { LiveBlob } from "../../blobs/read/lookup.ts";
import { MAX_FREE_BODY } from "../../blobs/read/reader.ts";
import type { Core } from "../../core.ts";
import { CORS_HEADERS } from "../common/cors.ts";
import { blobHeaders, cdnTags } from "./headers.ts";
import { sendBlob } from "./send.ts";

/** The router's pattern for the same requests, as metrics name it. */
export const PLAIN_ROUTE = "/:blob";

const PLAIN_PATH = /^\/[0-9a-f]{64}(?:\.\w+)?$/;

/**
 * Nearly every request is a GET or HEAD of `/<sha256>[.ext]` with no query. This gives its hash, so that it can
 * be answered without the router, whose Request and Response objects cost more than the read itself.
 */
export function plainRead({ method, url = "" }: HttpBindings["incoming"]): Sha256 | undefined {
  return (method === "GET" || method === "HEAD") && PLAIN_PATH.test(url)
    ? (url.slice(1, 65) as Sha256)
    : undefined;
}

/** Keyed by the cache's own object, so that they are forgotten whenever their blob is. */
const readyHeaders = new WeakMap<LiveBlob, Record<string, string>>();

/** Answers at once, if all that the request wants is a whole blob that is in memory. */
export function sendFromMemory(
  { cache, reader, settings }: Core,
  { incoming, outgoing }: HttpBindings,
  sha256: Sha256,
): boolean {
  const { range, "if-match": ifMatch, "if-none-match": ifNoneMatch } = incoming.headers;
  const found = (range ?? ifMatch ?? ifNoneMatch) === undefined ? cache.peek(sha256) : undefined;
  // The headers change with the time if the blob will expire, and with the URL if it has several types.
  if (!found?.body || found.blob.sunset || found.blob.labels.length > 0) return false;
  let { body } = found;
  if (body.length > MAX_FREE_BODY) {
    // Only a reply with a live socket is sure to close.
    const loan = outgoing.socket?.writable ? reader.loans.take(sha256, body.length, () => body) : undefined;
    if (loan) outgoing.once("close", loan[Symbol.dispose]);
    if (!Buffer.isBuffer(loan?.body)) return false;
    body = loan.body;
  }
  let headers = readyHeaders.get(found.blob);
  if (!headers) {
    headers = {
      ...CORS_HEADERS,
      ...blobHeaders(found.blob, found.blob.type),
      ...cdnTags(settings, found.blob),
      "Content-Length": String(found.blob.size),
    };
    readyHeaders.set(found.blob, headers);
  }
  cache.counts.hits++;
  outgoing.writeHead(200, headers).end(body);
  return true;
}

/** Any other plain read: a range, a large blob, or one that has to be looked up. */
export async function sendPlain(core: Core, exchange: HttpBindings, sha256: Sha256): Promise<void> {
  const extension = exchange.incoming.url?.split(".")[1];
  await sendBlob(core, exchange, await core.cache.require(sha256), { extension });
}
