import { deadline } from "../base/abort.ts";
import { readAtMost } from "../base/bounded-body.ts";
import { splitLogin } from "../base/login.ts";
import { parseJson, printable } from "../base/text.ts";
import { KiB } from "../base/units.ts";

const MAX_REPLY = 64 * KiB;
const SHOWN_REPLY_LENGTH = 200;

/** A POST to a service that the operator has named. A body that is no text goes as JSON. */
export interface Call {
  url: string;
  headers?: Record<string, string>;
  body: string | object;
}

export class Declined extends Error {
  /** How long it has asked to be left alone, in milliseconds. */
  readonly retryAfter: number;

  constructor({ status, headers }: Response, text: string) {
    super(`it answered ${status} ${printable(text).slice(0, SHOWN_REPLY_LENGTH)}`.trim());
    const asked = headers.get("retry-after") ?? "";
    this.retryAfter = (/^[\d.]+$/.test(asked) ? Number(asked) * 1000 : Date.parse(asked) - Date.now()) || 0;
  }
}

/** It follows no redirect, which would take the token elsewhere. */
export async function post(call: Call, timeLimit: number, stopping?: AbortSignal): Promise<void> {
  const { url, headers } = splitLogin(call.url);
  const [type, body] =
    typeof call.body === "string"
      ? ["text/plain; charset=utf-8", call.body]
      : ["application/json", JSON.stringify(call.body)];
  using limit = deadline(timeLimit, stopping);
  const reply = await fetch(url, {
    method: "POST",
    headers: { "content-type": type, ...headers, ...call.headers },
    body,
    redirect: "manual",
    signal: limit.signal,
  });
  const text = String((reply.body && (await readAtMost(reply.body, MAX_REPLY))) ?? "");
  // Cloudflare says so in the body.
  if (!reply.ok || (parseJson(text) as { success?: boolean } | undefined)?.success === false)
    throw new Declined(reply, text);
}
