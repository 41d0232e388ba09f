import { Refusal } from "../base/errors.ts";
import { hashBytes } from "../base/hash.ts";
import type { Pubkey } from "../base/ids.ts";
import { HTTP_AUTH_KIND } from "../protocol/tokens.ts";
import { eventInAuthorization, UNKNOWN_NAME, unauthorised } from "./authorization.ts";
import { tagValues } from "./event.ts";
import type { Signatures } from "./signatures.ts";

/** In seconds, either way. */
const MAX_CLOCK_DIFFERENCE = 120;

export interface HttpToken {
  pubkey: Pubkey;
  /** The hash that it vouches for, as it was spelt. */
  payload: string | undefined;
}

interface Expectation {
  /** The request's URL under each name that the server can be sure of. The first is the one that it came by. */
  urls: string[];
  method: string;
  /** Unix time. */
  now: number;
}

/** NIP-98: checks everything about a token but its payload, which may not have arrived yet. */
export async function parseHttpToken(
  signatures: Signatures,
  authorization: string | undefined,
  { urls, method, now }: Expectation,
): Promise<HttpToken> {
  const event = await eventInAuthorization(signatures, authorization, HTTP_AUTH_KIND);
  const lead = event.created_at - now;
  if (Math.abs(lead) > MAX_CLOCK_DIFFERENCE) {
    const offset = `${Math.abs(lead)} s ${lead > 0 ? "ahead of" : "behind"} the server`;
    unauthorised(`The token is dated ${offset}. Sign a new one, and check the device's clock.`);
  }
  if (urls.length === 0) unauthorised(UNKNOWN_NAME);
  const signedUrl = normalise(tagValues(event, "u")[0] ?? "");
  if (signedUrl === undefined || !urls.map(normalise).includes(signedUrl))
    unauthorised(`The token's u tag must be ${urls[0]}`);
  if (tagValues(event, "method")[0]?.toUpperCase() !== method)
    unauthorised(`The token's method tag must be ${method}.`);
  return { pubkey: event.pubkey, payload: tagValues(event, "payload")[0] || undefined };
}

/** An upload's payload is optional. NIP-96 and NIP-98 disagree on what it is, and apps follow either. */
export function checkUploadPayload(
  { payload }: HttpToken,
  hashes: { file: string; body: string | undefined },
): void {
  if (payload === undefined || [hashes.file, hashes.body].includes(payload.toLowerCase())) return;
  if (Buffer.from(payload, "base64").toString("hex") === hashes.file) return;
  throw new Refusal("forbidden", "The token's payload tag is the hash of neither the file nor the body.");
}

/** For a body that holds an instruction. */
export function requirePayload({ payload }: HttpToken, body: Uint8Array): void {
  if (payload?.toLowerCase() !== hashBytes(body))
    unauthorised("The token needs a payload tag with the SHA-256 of this body.");
}

function normalise(text: string): string | undefined {
  if (!URL.canParse(text)) return undefined;
  const { origin, pathname, search } = new URL(text);
  return origin + pathname.replace(/\/+/g, "/").replace(/\/$/, "") + search;
}
