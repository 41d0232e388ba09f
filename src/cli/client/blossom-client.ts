import { Readable } from "node:stream";
import { Option } from "commander";
import { type EventTemplate, finalizeEvent, getPublicKey } from "nostr-tools/pure";
import { z } from "zod";
import { isLoopbackHost } from "../../base/address.ts";
import { errorMessage, rootCause, SetupError } from "../../base/errors.ts";
import { blossomListPath, readRemoteList } from "../../base/remote-list.ts";
import { parseJson } from "../../base/text.ts";
import type { Verb } from "../../nostr/blossom-token.ts";
import { settingsFromEnvironment } from "../../settings/parse.ts";
import { ownUrl } from "../../settings/schema.ts";
import { loadEnvironment } from "../environment.ts";
import { loadSecretKey } from "../secret-key.ts";
import { blossomToken } from "../tokens.ts";

const descriptorShape = z.looseObject({
  url: z.string(),
  sha256: z.string(),
  size: z.coerce.number(),
  type: z.string().nullish(),
  uploaded: z.number().optional(),
  nip94: z.array(z.array(z.string())).optional().catch(undefined),
});

export type Descriptor = z.infer<typeof descriptorShape>;

export interface Outgoing {
  sha256: string;
  size: number;
  type: string;
  read(): AsyncIterable<Uint8Array>;
}

export function serverOption(): Option {
  return new Option("-s, --server <url>", "any Blossom server (default: the one that the settings describe)");
}

export async function openClient(server: string | undefined): Promise<BlossomClient> {
  const env = await loadEnvironment();
  return new BlossomClient(
    server === undefined ? ownUrl(settingsFromEnvironment(env)) : parseServer(server),
    await loadSecretKey(env),
  );
}

export function parseServer(typed: string, name = "--server"): string {
  const scheme = isLoopbackHost(typed.replace(/(:\d+)?(\/.*)?$/, "")) ? "http" : "https";
  const url = typed.includes("://") ? typed : `${scheme}://${typed}`;
  if (!URL.canParse(url) || !/^https?:/i.test(url))
    throw new SetupError(`${name} must be a URL such as https://media.example.com.`);
  return url.replace(/\/+$/, "");
}

/** Speaks BUD-02, BUD-05, BUD-06 and BUD-12 to any server. */
export class BlossomClient {
  readonly server: string;
  readonly #key: Uint8Array;

  constructor(server: string, key: Uint8Array) {
    this.server = server;
    this.#key = key;
  }

  get pubkey(): string {
    return getPublicKey(this.#key);
  }

  sign(event: EventTemplate): object {
    return finalizeEvent(event, this.#key);
  }

  async upload(file: Outgoing, endpoint: "upload" | "media"): Promise<Descriptor> {
    const headers = { authorization: this.#token(endpoint, file.sha256), "x-sha-256": file.sha256 };
    const described = { "x-content-length": String(file.size), "x-content-type": file.type };
    const check = await this.#send("HEAD", `/${endpoint}`, { ...headers, ...described });
    // Any other answer may only mean that the server has no pre-flight.
    if ([402, 413, 415].includes(check.status)) this.#requireSuccess(check);
    const body = { "content-length": String(file.size), "content-type": file.type };
    return this.#parse(
      descriptorShape,
      await this.#send("PUT", `/${endpoint}`, { ...headers, ...body }, file.read()),
    );
  }

  async list(): Promise<Descriptor[]> {
    const entries = readRemoteList<Descriptor>({
      readPage: async (_, last) => {
        const path = `/${blossomListPath(this.pubkey, last)}`;
        return this.#parse(
          z.array(descriptorShape),
          await this.#send("GET", path, { authorization: this.#token("list") }),
        );
      },
      keyOf: ({ sha256 }) => sha256,
    });
    const bySha256 = new Map<string, Descriptor>();
    for await (const descriptor of entries) bySha256.set(descriptor.sha256, descriptor);
    return [...bySha256.values()];
  }

  async delete(sha256: string): Promise<void> {
    this.#requireSuccess(
      await this.#send("DELETE", `/${sha256}`, { authorization: this.#token("delete", sha256) }),
    );
  }

  #token(verb: Verb, sha256?: string): string {
    return blossomToken(this.#key, this.server, verb, sha256);
  }

  async #send(
    method: string,
    path: string,
    headers: Record<string, string>,
    body?: AsyncIterable<Uint8Array>,
  ): Promise<Reply> {
    // It is slow to load, and every command loads this file.
    const { request } = await import("undici");
    try {
      const reply = await request(this.server + path, {
        method,
        headers,
        body: body && Readable.from(body),
        reset: true,
      });
      return { status: reply.statusCode, headers: reply.headers, text: await reply.body.text() };
    } catch (error) {
      const cause = errorMessage(rootCause(error));
      throw new SetupError(
        `Cannot reach ${this.server} (${cause}). Start it with "sepal serve", or check --server.`,
      );
    }
  }

  #requireSuccess({ status, headers, text }: Reply): void {
    if (status < 300) return;
    const message = z.object({ message: z.string() }).safeParse(parseJson(text)).data?.message;
    const moved = headers.location && `it has moved to ${headers.location}`;
    const reason =
      moved ?? headers["x-reason"] ?? message ?? (text.startsWith("<") ? "" : text.slice(0, 200));
    throw new SetupError(`${this.server} answered ${status}${reason ? `: ${errorMessage(reason)}` : "."}`);
  }

  #parse<T>(shape: z.ZodType<T>, reply: Reply): T {
    this.#requireSuccess(reply);
    const { data } = shape.safeParse(parseJson(reply.text));
    if (data === undefined)
      throw new SetupError(`${this.server} does not answer as a Blossom server does. Check --server.`);
    return data;
  }
}

interface Reply {
  status: number;
  headers: Record<string, string | string[] | undefined>;
  text: string;
}
