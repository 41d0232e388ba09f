import type { IncomingMessage } from "node:http";
import { type Address, inRanges, parseAddress } from "../../base/address.ts";
import { Refusal } from "../../base/errors.ts";
import type { Settings } from "../../settings/schema.ts";

/** The URL by which the client reached this server, with no trailing slash. */
export function publicUrl(request: IncomingMessage, settings: Settings): string {
  if (settings.publicUrl) return settings.publicUrl;
  const peer = peerAddress(request);
  const forwarded = (name: string): string | undefined =>
    peer && inRanges(peer, settings.trustedProxies) ? listHeader(request, name)[0] : undefined;
  const scheme = forwarded("x-forwarded-proto")?.toLowerCase() === "https" ? "https" : "http";
  const url = `${scheme}://${forwarded("x-forwarded-host") ?? request.headers.host ?? ""}`;
  if (!URL.canParse(url)) throw new Refusal("malformed", "The request needs a valid Host header.");
  return new URL(url).origin;
}

/** The base of the URLs given out for blobs. */
export function downloadUrl(request: IncomingMessage, settings: Settings): string {
  return settings.downloadUrl ?? publicUrl(request, settings);
}

/** The nearest address on the request's way here that is not a trusted proxy. Further ones could be made up. */
export function clientAddress(request: IncomingMessage, settings: Settings): Address | undefined {
  let address = peerAddress(request);
  for (const hop of listHeader(request, "x-forwarded-for").reverse()) {
    if (!address || !inRanges(address, settings.trustedProxies)) break;
    const next = parseAddress(hop.replace(/^\[(.*)\](:\d+)?$|^([\d.]+):\d+$/, "$1$3"));
    if (!next) break;
    address = next;
  }
  return address;
}

function peerAddress(request: IncomingMessage): Address | undefined {
  return parseAddress(request.socket.remoteAddress ?? "");
}

function listHeader(request: IncomingMessage, name: string): string[] {
  return String(request.headers[name] ?? "")
    .split(",")
    .map((item) => item.trim())
    .filter(Boolean);
}
