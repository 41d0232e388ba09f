import { finalizeEvent, generateSecretKey, getPublicKey } from "nostr-tools/pure";
import { now, sha256 } from "./scratch.ts";

export const encode = (event, alphabet = "base64") =>
  `Nostr ${Buffer.from(JSON.stringify(event)).toString(alphabet)}`;

/** Someone with a key, who talks to servers as an app would. */
export class Person {
  key = generateSecretKey();
  pubkey = getPublicKey(this.key);

  sign = (event) => finalizeEvent({ created_at: now(), content: "", tags: [], ...event }, this.key);

  blossomEvent(verb, hashes = [], { tags = [], expiration = now() + 600, ...rest } = {}) {
    const scope = [hashes].flat().map((hash) => ["x", hash]);
    return this.sign({
      kind: 24_242,
      tags: [["t", verb], ["expiration", String(expiration)], ...scope, ...tags],
      ...rest,
    });
  }

  token(verb, hashes, changes) {
    return encode(this.blossomEvent(verb, hashes, changes));
  }

  upload(server, body, headers = {}) {
    return this.#put(server, "upload", body, headers);
  }

  #put(server, verb, body, headers) {
    const authorization = this.token(verb, sha256(body));
    return fetch(`${server.url}/${verb}`, {
      method: "PUT",
      body: Buffer.from(body),
      headers: { authorization, ...headers },
    });
  }

  preflight(server, body, headers = {}, verb = "upload") {
    const described = { "x-sha-256": sha256(body), "x-content-length": String(body.length) };
    const authorization = this.token(verb, sha256(body));
    return fetch(`${server.url}/${verb}`, {
      method: "HEAD",
      headers: { authorization, ...described, ...headers },
    });
  }

  /** Uploads, insists on success and gives the descriptor. */
  async keep(server, body, headers) {
    const reply = await this.upload(server, body, headers);
    if (!reply.ok) throw new Error(`The upload got ${reply.status}: ${await reply.text()}`);
    return reply.json();
  }

  delete(server, hash) {
    return fetch(`${server.url}/${hash}`, {
      method: "DELETE",
      headers: { authorization: this.token("delete", hash) },
    });
  }

  async list(server, query = "") {
    const headers = { authorization: this.token("list") };
    return (await fetch(`${server.url}/list/${this.pubkey}${query}`, { headers })).json();
  }
}

export const alice = new Person();
export const bob = new Person();
