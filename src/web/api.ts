import { sha256 } from "@noble/hashes/sha2.js";
import { bytesToHex } from "nostr-tools/utils";
import { parseJson } from "../base/text.ts";
import { unixTime } from "../base/units.ts";
import {
  type Attempt,
  isProxyLimit,
  type Reply,
  reasonIn,
  Unreachable,
} from "../client/sending/transport.ts";
import { tagValue } from "../protocol/citation.ts";
import { type Invoice, parseInvoice } from "../protocol/invoice.ts";
import type { Method, ParamsOf, ResultOf } from "../protocol/nip86.ts";
import type { FileEvent, FilePage, Offer, OwnSpace, ServerInfo } from "../protocol/replies.ts";
import { asAuthorization, blossomEvent, httpEvent, type Verb } from "../protocol/tokens.ts";
import type { Signer } from "./signers.ts";

/** In seconds. The server allows 120, and clocks differ. */
const TOKEN_REUSE = 60;
/** In seconds. It leaves time for a signer to ask its owner. */
const DELETE_TOKEN_LIFETIME = 300;
/** A token is a header, of which nginx takes 8 kB. */
const HASHES_PER_TOKEN = 50;
const MAX_PAGE = 1000;
const UNREACHABLE = "The server could not be reached. Check your connection.";

/** The way from this page to the server's root. */
export const root = (): string => document.documentElement.dataset.root ?? "./";

export const FRESH = { "cache-control": "no-cache" };

interface RequestOptions extends Partial<Attempt> {
  headers?: Record<string, string>;
  body?: XMLHttpRequestBodyInit;
}

/** By XMLHttpRequest, since fetch cannot tell how much has been sent. */
export function request(method: string, path: string, options: RequestOptions): Promise<Reply> {
  const { headers = {}, body, signal, onSent } = options;
  return new Promise((resolve, reject) => {
    const http = new XMLHttpRequest();
    const header = (name: string): string | undefined => http.getResponseHeader(name) ?? undefined;
    http.upload.onprogress = ({ loaded }) => onSent?.(loaded);
    http.onload = () => {
      // An abort after this would empty the reply.
      signal?.removeEventListener("abort", abort);
      resolve({ status: http.status, header, text: http.responseText });
    };
    http.onerror = http.onabort = () => reject(new Unreachable(UNREACHABLE));
    const abort = (): void => http.abort();
    signal?.throwIfAborted();
    signal?.addEventListener("abort", abort);
    http.open(method, root() + path);
    for (const [name, value] of Object.entries(headers)) http.setRequestHeader(name, value);
    http.send(body);
  });
}

/** In the server's own words, where it has any. */
export function reasonOf(failure: Reply | Unreachable): string {
  if (failure instanceof Unreachable) return failure.message;
  if (isProxyLimit(failure)) return "A proxy in front of the server takes nothing this large.";
  return reasonIn(failure) ?? `The server answered ${failure.status}.`;
}

export function bodyOrReason<T>(reply: Reply): T {
  const body = parseJson(reply.text);
  if (reply.status >= 300 || !body) throw new Error(reasonOf(reply));
  return body as T;
}

async function send<T>(method: string, path: string, options: RequestOptions): Promise<T> {
  return bodyOrReason(await request(method, path, options));
}

export async function isServed(hash: string): Promise<boolean> {
  return (await request("HEAD", hash, { headers: FRESH }).catch(() => undefined))?.status === 200;
}

export function loadServerInfo(): Promise<ServerInfo> {
  return send("GET", "", { headers: { accept: "application/nostr+json", ...FRESH } });
}

export function loadOffer(): Promise<Offer> {
  return send("GET", "payment", { headers: FRESH });
}

/** The public API, as one person. Requests go to this page's origin, and tokens name the server's public URL. */
export class Api {
  readonly signer: Signer;
  readonly #url: string;
  #selfToken: { authorization: string; until: number } | undefined;

  constructor(info: ServerInfo, signer: Signer) {
    this.signer = signer;
    this.#url = info.url;
  }

  listFiles(page: number, count: number): Promise<FilePage> {
    return this.#request("GET", `nip96?page=${page}&count=${count}`);
  }

  /** By Blossom, since NIP-96 would also take the hash for an original's. A file that has gone already counts as deleted. */
  async deleteFiles(
    hashes: string[],
    onDeleted?: (hash: string) => void,
    signal?: AbortSignal,
  ): Promise<void> {
    for (let start = 0; start < hashes.length; start += HASHES_PER_TOKEN) {
      const some = hashes.slice(start, start + HASHES_PER_TOKEN);
      const authorization = await this.blossomToken("delete", some, DELETE_TOKEN_LIFETIME);
      for (const hash of some) {
        signal?.throwIfAborted();
        const reply = await request("DELETE", hash, { headers: { authorization } });
        // A 403 says that only others own it now.
        if (reply.status !== 404 && reply.header("x-reason-code") !== "forbidden") bodyOrReason(reply);
        onDeleted?.(hash);
      }
    }
  }

  /** A file that is uploaded meanwhile moves the others down a place, so one may come twice. */
  async listAllFiles(): Promise<FileEvent[]> {
    const all = new Map<string | undefined, FileEvent>();
    for (let page = 0; ; page++) {
      const { files } = await this.listFiles(page, MAX_PAGE);
      for (const file of files) all.set(tagValue(file.tags, "x"), file);
      if (files.length < MAX_PAGE) return [...all.values()];
    }
  }

  /** It is asked often, and a signer may ask its owner each time, so a token is used for as long as it lasts. */
  async loadSpace(): Promise<OwnSpace> {
    if (!this.#selfToken || unixTime() > this.#selfToken.until)
      this.#selfToken = {
        until: unixTime() + TOKEN_REUSE,
        authorization: await this.httpToken("GET", "self"),
      };
    return send("GET", "self", { headers: { authorization: this.#selfToken.authorization } });
  }

  async order(order: { units: number; quantity: number; renew: boolean }): Promise<Invoice> {
    const { pr } = await this.#request<{ pr: string }>("POST", "payment", JSON.stringify(order));
    const invoice = parseInvoice(pr);
    if (!invoice) throw new Error("The server's invoice cannot be read.");
    return invoice;
  }

  /** NIP-86. */
  async manage<M extends Method>(method: M, ...params: ParamsOf<M>): Promise<ResultOf<M>> {
    const { result, error } = await this.#request<{ result: ResultOf<M>; error?: string }>(
      "POST",
      "",
      JSON.stringify({ method, params }),
    );
    if (error) throw new Error(error);
    return result;
  }

  async #request<T>(method: string, path: string, body?: string): Promise<T> {
    const headers = {
      authorization: await this.httpToken(method, path, body),
      ...(body && { "content-type": path ? "application/json" : "application/nostr+json+rpc" }),
    };
    return send(method, path, { body, headers });
  }

  async httpToken(method: string, path: string, body?: string): Promise<string> {
    const payload = body && bytesToHex(sha256(new TextEncoder().encode(body)));
    return asAuthorization(await this.signer.sign(httpEvent(`${this.#url}/${path}`, method, payload)));
  }

  async blossomToken(verb: Verb, hash: string | string[], seconds: number): Promise<string> {
    return asAuthorization(await this.signer.sign(blossomEvent(this.#url, verb, seconds, hash)));
  }
}
