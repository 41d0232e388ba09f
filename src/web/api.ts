import { sha256 } from "@noble/hashes/sha2.js";
import { bytesToHex } from "nostr-tools/utils";
import type { FileTags } from "../base/citation.ts";
import { type Invoice, parseInvoice } from "../base/invoice.ts";
import type { Order } from "../base/price.ts";
import { type Attempt, isProxyLimit, type Reply, Unreachable } from "../base/sending/transport.ts";
import type { SizeRule } from "../base/size-rules.ts";
import { parseJson } from "../base/text.ts";
import { unixTime } from "../base/units.ts";
import type { Signer } from "./signers.ts";

/** The server's NIP-11 document. A null limit is no limit. */
export interface ServerInfo {
  name: string;
  description: string;
  pubkey?: string;
  url: string;
  relays: string[];
  version: string;
  terms_of_service?: string;
  /** Where the server sells space. */
  payments_url?: string;
  limitation: {
    uploads: "signed" | "allowed" | "follows" | "anonymous" | "off";
    list: "owner" | "public" | "off";
    max_upload_size: number;
    size_rules: SizeRule[];
    refuses_location: boolean | "uploads";
    quota: number | null;
    types: string[];
    retention: { pattern: string; seconds: number | null }[];
  };
}

export interface FileEvent {
  tags: FileTags;
  content: string;
  created_at: number;
}

export interface FilePage {
  files: FileEvent[];
  total: number;
  used: number;
  quota: number | null;
}

/** What the server sells. */
export interface Offer {
  smallest: Order;
  /** What retention does to uploads all the same. */
  notice?: string;
  zaps_to?: string;
}

/** One key's space, in GB. */
export interface OwnSpace {
  quota: { used: number; total: number | null };
  free_quota: number | null;
  expires: number | null;
  expiring: number;
  waiting: number;
}

/** In seconds. The server allows 120, and clocks differ. */
const TOKEN_REUSE = 60;
/** In seconds. It leaves time for a signer to ask its owner. */
const DELETE_TOKEN_LIFETIME = 300;
const UNREACHABLE = "The server could not be reached. Check your connection.";

/** The way from this page to the server's root. */
export const root = (): string => document.documentElement.dataset.root ?? "./";

export function base64(text: string): string {
  return btoa(String.fromCharCode(...new TextEncoder().encode(text)));
}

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
  const { message } = (parseJson(failure.text) ?? {}) as { message?: string };
  return message ?? failure.header("x-reason") ?? `The server answered ${failure.status}.`;
}

export function bodyOrReason<T>(reply: Reply): T {
  const body = parseJson(reply.text);
  if (reply.status >= 300 || !body) throw new Error(reasonOf(reply));
  return body as T;
}

async function send<T>(path: string, init: RequestInit): Promise<T> {
  const reply = await fetch(root() + path, init).catch(() => Promise.reject(new Error(UNREACHABLE)));
  const header = (name: string): string | undefined => reply.headers.get(name) ?? undefined;
  return bodyOrReason({ status: reply.status, header, text: await reply.text() });
}

export async function isServed(hash: string): Promise<boolean> {
  const reply = await fetch(root() + hash, { method: "HEAD", cache: "no-store" }).catch(() => undefined);
  return reply?.status === 200;
}

export function loadServerInfo(): Promise<ServerInfo> {
  return send("", { headers: { accept: "application/nostr+json" }, cache: "no-cache" });
}

export function loadOffer(): Promise<Offer> {
  return send("payment", { cache: "no-cache" });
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
  async deleteFile(hash: string): Promise<void> {
    const authorization = await this.blossomToken("delete", hash, unixTime() + DELETE_TOKEN_LIFETIME);
    const reply = await request("DELETE", hash, { headers: { authorization } });
    if (reply.status !== 404) bodyOrReason(reply);
  }

  /** It is asked often, and a signer may ask its owner each time, so a token is used for as long as it lasts. */
  async loadSpace(): Promise<OwnSpace> {
    if (!this.#selfToken || unixTime() > this.#selfToken.until)
      this.#selfToken = {
        until: unixTime() + TOKEN_REUSE,
        authorization: await this.httpToken("GET", "self"),
      };
    return send("self", { headers: { authorization: this.#selfToken.authorization } });
  }

  async order(order: { units: number; quantity: number; renew: boolean }): Promise<Invoice> {
    const { pr } = await this.#request<{ pr: string }>("POST", "payment", JSON.stringify(order));
    const invoice = parseInvoice(pr);
    if (!invoice) throw new Error("The server's invoice cannot be read.");
    return invoice;
  }

  /** NIP-86. */
  async manage<T = true>(method: string, ...params: unknown[]): Promise<T> {
    const { result, error } = await this.#request<{ result: T; error?: string }>(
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
    return send(path, { method, body, headers });
  }

  /** NIP-98. */
  httpToken(method: string, path: string, body?: string): Promise<string> {
    const tags = [
      ["u", `${this.#url}/${path}`],
      ["method", method],
      ...(body ? [["payload", bytesToHex(sha256(new TextEncoder().encode(body)))]] : []),
    ];
    return this.#token(27_235, "", tags);
  }

  /** Blossom's, for one file on this server. */
  blossomToken(verb: "upload" | "delete", hash: string, expiration: number): Promise<string> {
    return this.#token(24_242, verb === "upload" ? "Upload a file" : "Delete a file", [
      ["t", verb],
      ["x", hash],
      ["server", new URL(this.#url).hostname],
      ["expiration", String(expiration)],
    ]);
  }

  async #token(kind: number, content: string, tags: string[][]): Promise<string> {
    return `Nostr ${base64(JSON.stringify(await this.signer.sign({ kind, created_at: unixTime(), content, tags })))}`;
  }
}
