import { sha256 } from "@noble/hashes/sha2.js";
import { bytesToHex } from "nostr-tools/utils";
import type { FileTags } from "../base/citation.ts";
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
  limitation: {
    uploads: "signed" | "allowed" | "follows" | "anonymous" | "off";
    max_upload_size: number;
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

const UNREACHABLE = "The server could not be reached. Check your connection.";

/** The way from this page to the server's root. */
export const root = (): string => document.documentElement.dataset.root ?? "./";

/** Gives the reply's body, or throws the server's own reason. */
function bodyOrReason<T>(status: number, text: string): T {
  let body: { message?: string } | undefined;
  try {
    body = JSON.parse(text);
  } catch {
    // A proxy's error page, say.
  }
  if (status >= 300 || !body) throw new Error(body?.message ?? `The server answered ${status}.`);
  return body as T;
}

async function send<T>(path: string, init: RequestInit): Promise<T> {
  const reply = await fetch(root() + path, init).catch(() => Promise.reject(new Error(UNREACHABLE)));
  return bodyOrReason(reply.status, await reply.text());
}

export function loadServerInfo(): Promise<ServerInfo> {
  return send("", { headers: { accept: "application/nostr+json" }, cache: "no-cache" });
}

/** The public API, as one person. Requests go to this page's origin, and tokens name the server's public URL. */
export class Api {
  readonly signer: Signer;
  readonly #url: string;

  constructor(info: ServerInfo, signer: Signer) {
    this.signer = signer;
    this.#url = info.url;
  }

  listFiles(page: number, count: number): Promise<FilePage> {
    return this.#request("GET", `nip96?page=${page}&count=${count}`);
  }

  async deleteFile(hash: string): Promise<void> {
    await this.#request("DELETE", `nip96/${hash}`);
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

  /** By XMLHttpRequest, since fetch cannot tell how much has been sent. */
  async upload(
    form: FormData,
    signal: AbortSignal,
    onProgress: (fraction: number) => void,
  ): Promise<FileEvent> {
    const authorization = await this.#token("POST", "nip96");
    signal.throwIfAborted();
    const request = new XMLHttpRequest();
    await new Promise((resolve, reject) => {
      request.upload.onprogress = ({ loaded, total }) => onProgress(loaded / total);
      request.onload = resolve;
      request.onerror = request.onabort = () => reject(new Error(UNREACHABLE));
      signal.addEventListener("abort", () => request.abort());
      request.open("POST", `${root()}nip96`);
      request.setRequestHeader("authorization", authorization);
      request.send(form);
    });
    return bodyOrReason<{ nip94_event: FileEvent }>(request.status, request.responseText).nip94_event;
  }

  async #request<T>(method: string, path: string, body?: string): Promise<T> {
    const headers = {
      authorization: await this.#token(method, path, body),
      ...(body && { "content-type": "application/nostr+json+rpc" }),
    };
    return send(path, { method, body, headers });
  }

  async #token(method: string, path: string, body?: string): Promise<string> {
    const utf8 = new TextEncoder();
    const tags = [
      ["u", `${this.#url}/${path}`],
      ["method", method],
      ...(body ? [["payload", bytesToHex(sha256(utf8.encode(body)))]] : []),
    ];
    const event = await this.signer.sign({ kind: 27_235, created_at: unixTime(), content: "", tags });
    return `Nostr ${btoa(String.fromCharCode(...utf8.encode(JSON.stringify(event))))}`;
  }
}
