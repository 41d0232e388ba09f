import type { ServerResponse } from "node:http";
import type { HttpBindings } from "@hono/node-server";
import { Refusal } from "../../base/errors.ts";
import type { Sha256 } from "../../base/ids.ts";
import { MiB } from "../../base/units.ts";
import { typeUnder } from "../../blobs/labels.ts";
import type { CachedBlob } from "../../blobs/read/cache.ts";
import type { Core } from "../../core.ts";
import type { Chunks } from "../../store/store.ts";
import { blobHeaders, cdnTags, entityTag, needsSandbox } from "./headers.ts";
import { parseByteRange } from "./range.ts";

/** Smaller blobs come from the cache faster than a client could follow a redirect. */
const REDIRECT_ABOVE = MiB;
const PRIVATE = { "Cache-Control": "private, no-store, no-transform", "Referrer-Policy": "no-referrer" };

interface SendOptions {
  /** The one that the URL ends in, which chooses among the types that owners have given the blob. */
  extension: string | undefined;
  maxAge?: number;
  /** Whether a browser is to save it, and not show it. */
  isDownload?: boolean;
  /** The blob that the URL names, where this is a variant of it. */
  source?: Sha256;
  /** Whether nothing on the way may keep it. */
  isPrivate?: boolean;
}

/** Answers a GET or HEAD with a blob. It writes to Node's response itself, which is what makes large bodies cheap. */
export async function sendBlob(
  core: Core,
  exchange: HttpBindings,
  found: CachedBlob,
  { extension, maxAge, isDownload, source, isPrivate }: SendOptions,
): Promise<void> {
  const { incoming, outgoing } = exchange;
  const { blob } = found;
  const type = typeUnder(blob, extension);
  const headers = Object.assign(
    blobHeaders(blob, type, maxAge),
    cdnTags(core.settings, blob, source),
    isPrivate && PRIVATE,
  );
  // With no name, so that browsers take the URL's.
  const disposition = isDownload ? "attachment" : undefined;
  if (disposition) headers["Content-Disposition"] = disposition;
  const { "if-range": ifRange, "if-match": ifMatch, "if-none-match": ifNoneMatch } = incoming.headers;

  if (ifMatch && !ifMatch.split(",").some((tag) => ["*", entityTag(blob)].includes(tag.trim())))
    throw new Refusal("precondition-failed", `If-Match does not have this blob's ETag, ${entityTag(blob)}.`);
  if (ifNoneMatch === "*" || ifNoneMatch?.includes(entityTag(blob))) {
    outgoing.writeHead(304, headers).end();
    return;
  }
  const mayRedirect =
    core.settings.s3Redirect &&
    !isPrivate &&
    incoming.method === "GET" &&
    blob.size > REDIRECT_ABOVE &&
    !needsSandbox(type) &&
    // The bucket would compare it with an ETag of its own.
    !ifMatch;
  const location = mayRedirect && (await core.store.directUrl?.({ ...blob, type, disposition }));
  if (location) {
    outgoing.writeHead(307, { Location: location, "Cache-Control": "no-store", "Content-Length": 0 }).end();
    return;
  }
  const isRanged = incoming.method === "GET" && (ifRange === undefined || ifRange === entityTag(blob));
  const range = isRanged ? parseByteRange(incoming.headers.range, blob.size) : undefined;
  if (typeof range === "string") {
    outgoing.setHeader("Content-Range", `bytes */${blob.size}`);
    throw new Refusal(
      "bad-range",
      range === "malformed"
        ? "The range must have the form bytes=0-499, bytes=500- or bytes=-500."
        : `The range lies outside the blob, which is ${blob.size} bytes long.`,
    );
  }
  if (range) headers["Content-Range"] = `bytes ${range.start}-${range.end}/${blob.size}`;
  headers["Content-Length"] = String(range ? range.end + 1 - range.start : blob.size);
  const writeHead = (): ServerResponse => outgoing.writeHead(range ? 206 : 200, headers);

  const body = incoming.method === "HEAD" ? undefined : await core.reader.read(found, range);
  if (body === undefined || Buffer.isBuffer(body)) writeHead().end(body);
  else await stream(body, outgoing, writeHead);
}

/** Holds the head back until the first chunk is read, so that a store which fails at once gets a proper refusal. */
async function stream(chunks: Chunks, response: ServerResponse, writeHead: () => void): Promise<void> {
  for await (const chunk of chunks) {
    if (!response.headersSent) writeHead();
    if (!(await written(response, chunk))) return;
  }
  response.end();
}

/** Waits until the kernel has taken the chunk, so that its buffer can be used again. False when the client left. */
function written(response: ServerResponse, chunk: Uint8Array): Promise<boolean> {
  const { socket } = response.req;
  return new Promise((resolve) => {
    const onClose = (): void => resolve(false);
    if (socket.destroyed) return onClose();
    socket.once("close", onClose);
    response.write(chunk, (error) => {
      socket.off("close", onClose);
      resolve(!error);
    });
  });
}
