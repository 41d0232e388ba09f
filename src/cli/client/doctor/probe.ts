import { Readable } from "node:stream";
import { type Dispatcher, request } from "undici";
import { z } from "zod";
import { readAtMost } from "../../../base/bounded-body.ts";
import { parseJson } from "../../../base/text.ts";
import { MiB } from "../../../base/units.ts";

export interface Reply {
  status: number;
  /** Every value of a header, so that one which comes twice shows. */
  header(name: string): string[];
  body: Buffer;
}

export interface ProbeOptions {
  method?: Dispatcher.HttpMethod;
  headers?: Record<string, string>;
  body?: Buffer | Readable;
  /** In milliseconds, for the whole exchange. */
  timeLimit?: number;
}

/** The origin of the web app that every request claims to come from. */
export const ORIGIN = "https://app.invalid";

const TIME_LIMIT_MS = 60_000;
const MAX_BODY_SIZE = 8 * MiB;
const MAX_REDIRECTS = 5;

/** One request, as a web app would make it. It follows no redirect. */
export async function probe(
  url: string,
  { method, headers, body, timeLimit = TIME_LIMIT_MS }: ProbeOptions = {},
): Promise<Reply> {
  const reply = await request(url, {
    method: method ?? "GET",
    headers: { origin: ORIGIN, ...headers },
    body,
    reset: true,
    signal: AbortSignal.timeout(timeLimit),
  });
  return {
    status: reply.statusCode,
    header: (name) => [reply.headers[name] ?? []].flat(),
    body: (await readAtMost(reply.body, MAX_BODY_SIZE)) ?? Buffer.alloc(0),
  };
}

/** A GET that follows redirects, since a server may send reads to a bucket or a CDN. */
export async function download(url: string, headers?: Record<string, string>, redirects = 0): Promise<Reply> {
  const reply = await probe(url, { headers });
  const location = redirectOf(reply, url);
  return location && redirects < MAX_REDIRECTS ? download(location, headers, redirects + 1) : reply;
}

export function redirectOf(reply: Reply, url: string): string | undefined {
  const [location] = reply.header("location");
  const isRedirect = reply.status >= 300 && reply.status < 400 && location && URL.canParse(location, url);
  return isRedirect ? new URL(location, url).href : undefined;
}

/** A body that begins and then waits, for a request that is only to be judged by its head. */
export function unfinishedBody(): Readable {
  const body = new Readable({ read() {} }).on("error", () => {});
  body.push("x");
  return body;
}

export function jsonOf<T>(reply: Reply | undefined, shape: z.ZodType<T>): T | undefined {
  return reply && shape.safeParse(parseJson(reply.body.toString())).data;
}

/** The status, with the server's reason if it gives one. */
export function verdictOf(reply: Reply): string {
  const reason = reply.header("x-reason")[0] ?? jsonOf(reply, z.object({ message: z.string() }))?.message;
  return reason ? `${reply.status} (${reason.slice(0, 200)})` : String(reply.status);
}
