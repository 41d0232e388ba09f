import { Refusal, unlessRefused } from "../base/errors.ts";
import type { Pubkey } from "../base/ids.ts";
import { parseJson } from "../base/text.ts";
import { eventWithRightId, type SignedEvent } from "./event.ts";
import type { Signatures } from "./signatures.ts";

export const UNKNOWN_NAME =
  "This server cannot tell whether the token is meant for it. Its operator must set SEPAL_PUBLIC_URL to its address.";

export function unauthorised(reason: string): never {
  throw new Refusal("unauthorised", reason);
}

/** The signed event in an `Authorization` value, in either base64 alphabet, padded or not. */
export async function eventInAuthorization(
  signatures: Signatures,
  authorization: string | undefined,
  kind: number,
): Promise<SignedEvent> {
  if (!authorization)
    unauthorised(`Sign this request: send "Authorization: Nostr <base64 of a kind ${kind} event>".`);
  const event = await decodeEvent(signatures, authorization);
  if (event.kind !== kind)
    unauthorised(`The token is of kind ${event.kind}, and this request needs kind ${kind}.`);
  return event;
}

/** Who has signed a token, whatever it is for. That allows them nothing. */
export async function signerOf(signatures: Signatures, authorization = ""): Promise<Pubkey | undefined> {
  return (await unlessRefused(decodeEvent(signatures, authorization)))?.pubkey;
}

async function decodeEvent(signatures: Signatures, authorization: string): Promise<SignedEvent> {
  const encoded = /^Nostr\s+([\w+/-]+)={0,2}$/i.exec(authorization.trim())?.[1];
  if (encoded === undefined) unauthorised('The token must have the form "Nostr <base64 of a signed event>".');
  const bytes = Buffer.from(encoded, "base64");
  const value = parseJson(bytes.toString());
  if (value === undefined) unauthorised("The token does not decode to JSON.");
  // A browser's btoa writes Latin-1, and some libraries hand it the JSON as it is.
  const event = eventWithRightId(value) ?? eventWithRightId(parseJson(bytes.toString("latin1")));
  if (!event || !(await signatures.isRight(event)))
    unauthorised("The token is not an event with a valid id and signature.");
  return event;
}
