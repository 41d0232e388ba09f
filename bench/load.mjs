// What the benchmark sends, and how it checks the answers.
import { execFile } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import { join } from "node:path";
import { promisify } from "node:util";
import { generateSecretKey, getEventHash, getPublicKey } from "nostr-tools/pure";
import { signSchnorr } from "tiny-secp256k1";
import { request } from "undici";
import { readBySockets } from "./socket-reads.mjs";

export const CONNECTIONS = 64;
const MARK = "sepal-bench-mark";
const key = generateSecretKey();
const pubkey = getPublicKey(key);

export const hashOf = (bytes) => createHash("sha256").update(bytes).digest("hex");

/** Random bytes with the mark at both ends. */
export function marked(size) {
  return Buffer.concat([Buffer.from(MARK), randomBytes(size - 2 * MARK.length), Buffer.from(MARK)]);
}

/** A body with its token, made before any clock starts. The answer must hold the `expected` text. */
export function signed(body, verb = "upload", expected = "image/webp") {
  const hash = hashOf(body);
  const now = Math.floor(Date.now() / 1000);
  const event = {
    kind: 24_242,
    pubkey,
    created_at: now - 5,
    content: "bench",
    tags: [
      ["t", verb],
      ["x", hash],
      ["expiration", String(now + 3000)],
    ],
  };
  const id = getEventHash(event);
  const sig = Buffer.from(signSchnorr(Buffer.from(id, "hex"), key)).toString("hex");
  const headers = {
    authorization: `Nostr ${btoa(JSON.stringify({ ...event, id, sig }))}`,
    "x-sha-256": hash,
    "content-type": "application/octet-stream",
  };
  return { verb, body, hash, headers, expected: verb === "media" ? expected : `"sha256":"${hash}"` };
}

/** Sends uploads a few at a time, checks each descriptor, and gives uploads per second. */
export async function send(url, uploads, atOnce) {
  const queue = uploads[Symbol.iterator]();
  let count = 0;
  const start = performance.now();
  async function sender() {
    for (const { verb, body, headers, expected } of queue) {
      const text = await (await request(`${url}/${verb}`, { method: "PUT", body, headers })).body.text();
      if (!text.includes(expected)) throw new Error(`${url}/${verb} answered ${text}`);
      count++;
    }
  }
  await Promise.all(Array.from({ length: atOnce }, sender));
  return count / ((performance.now() - start) / 1000);
}

/** In milliseconds. */
export const timeOne = async (url, upload) => 1000 / (await send(url, [upload], 1));

/** Reads the requests listed in a file, and gives their `rate` and, from wrk, their `p99`. Each must get a `size` or a `status`. */
export async function read(url, { list, method = "GET", size, status, seconds, connections = CONNECTIONS }) {
  if (method === "HEAD" || size > 50_000)
    return readBySockets(url, { list, method, size, seconds, connections }, MARK);
  const flags = [
    "-t1",
    `-c${connections}`,
    `-d${seconds}s`,
    "--timeout",
    "10s",
    "-s",
    join(import.meta.dirname, "check.lua"),
  ];
  const { stdout } = await promisify(execFile)("wrk", [
    ...flags,
    url,
    "--",
    list,
    String(status ?? 200),
    String(size),
    MARK,
  ]);
  const result = JSON.parse(stdout.trim().split("\n").at(-1));
  if (result.failed > 0) throw new Error(`${url} gave ${result.failed} wrong answers`);
  return result;
}
