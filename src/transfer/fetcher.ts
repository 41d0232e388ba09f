import { Agent, buildConnector, type Dispatcher, request } from "undici";
import { readAtMost } from "../base/bounded-body.ts";
import type { DialGuard } from "../base/dialling.ts";
import { Refusal, rootCause } from "../base/errors.ts";
import { atMinSpeed } from "../base/min-speed.ts";
import { parseJson } from "../base/text.ts";
import type { Timings } from "../base/timings.ts";
import { MiB } from "../base/units.ts";
import { decompress, isCompression } from "./decompress.ts";

const MAX_REDIRECTS = 5;
const MAX_JSON_SIZE = 32 * MiB;

export interface FetchOptions {
  signal?: AbortSignal;
  /** A token made for this very URL. It does not follow a redirect. */
  authorization?: string;
  /** Gives a body as it is sent, even when it is labelled as compressed. */
  keepsEncoding?: boolean;
}

/** A successful reply. Disposing of it ends the connection, whether or not the body was read. */
export interface Fetched extends Disposable {
  /** Where any redirects have led. */
  url: string;
  body: AsyncIterable<Buffer>;
  size: number | undefined;
  type: string | undefined;
  /** Whether the origin compressed it, unasked, and `body` undoes that. */
  isDecoded: boolean;
}

/**
 * Fetches URLs that users and events supply. Addresses are checked where the socket is dialled, so neither a
 * redirect nor a name that changes its answer can lead inside. Its refusals tell nothing of what an origin said.
 */
export class Fetcher {
  readonly #agent: Agent;
  readonly #slowBody: number;

  /** With no guard it goes anywhere, which is for URLs that the person at the terminal has given. */
  constructor(guard: DialGuard | undefined, { originSilence: silence, slowBody }: Timings) {
    this.#slowBody = slowBody;
    const dial = buildConnector({ lookup: guard?.lookup, timeout: silence });
    this.#agent = new Agent({
      headersTimeout: silence,
      bodyTimeout: silence,
      connect(options, done) {
        const refusal = guard?.refusalOf(options.hostname);
        if (refusal) done(refusal, null);
        else dial(options, done);
      },
    });
  }

  async fetch(
    address: string,
    { signal, authorization, keepsEncoding }: FetchOptions = {},
  ): Promise<Fetched> {
    let url = fetchable(address);
    if (!url) throw new Refusal("malformed", "Only http and https URLs can be fetched.");
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const headers = {
        "user-agent": "sepal",
        "accept-encoding": "identity",
        authorization: redirects === 0 ? authorization : undefined,
      };
      const reply: Dispatcher.ResponseData = await request(url, {
        dispatcher: this.#agent,
        headers,
        signal,
      }).catch(fail);
      const { location, "content-length": length, "content-type": type } = reply.headers;
      const dispose = (): void => void reply.body.on("error", () => {}).destroy();
      if (reply.statusCode === 200) {
        reply.body.on("error", () => {});
        const encoding = String(reply.headers["content-encoding"]).trim().toLowerCase();
        const isDecoded = !keepsEncoding && isCompression(encoding);
        const sent = atMinSpeed<Buffer>(reply.body, this.#slowBody);
        return {
          url,
          body: blamingOrigin(isDecoded ? decompress(sent, encoding) : sent),
          isDecoded,
          size: isDecoded ? undefined : Number(length) || undefined,
          type: type?.toString(),
          [Symbol.dispose]: dispose,
        };
      }
      dispose();
      const isRedirect: boolean = reply.statusCode >= 300 && reply.statusCode < 400;
      url = isRedirect && typeof location === "string" ? fetchable(location, url) : undefined;
      if (!url) return fail(new Error(`it answered ${reply.statusCode}`));
    }
    return fail(new Error(`it redirected more than ${MAX_REDIRECTS} times`));
  }

  async fetchJson(url: string, options?: FetchOptions): Promise<unknown> {
    using reply = await this.fetch(url, options);
    const body = await readAtMost(reply.body, MAX_JSON_SIZE);
    return body ? parseJson(body.toString()) : fail(new Error("its answer is too long"));
  }

  close(): Promise<void> {
    return this.#agent.destroy();
  }
}

/** The URL without any credentials, if it is one to fetch. */
function fetchable(text: string, base?: string): string | undefined {
  if (!URL.canParse(text, base)) return undefined;
  const { protocol, origin, pathname, search } = new URL(text, base);
  return protocol === "http:" || protocol === "https:" ? origin + pathname + search : undefined;
}

async function* blamingOrigin(body: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  try {
    yield* body;
  } catch (error) {
    // A slow origin is not a slow client.
    fail(error instanceof Refusal ? new Error(error.message) : error);
  }
}

function fail(error: unknown): never {
  const cause = rootCause(error);
  throw cause instanceof Refusal
    ? cause
    : new Refusal("bad-origin", "The file could not be fetched from that URL.", { cause });
}
