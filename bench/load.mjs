// What the benchmark sends, and how it checks the answers.
import { execFile } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import { join } from "node:path";
import { promisify } from "node:util";
import { generateSecretKey, getEventHash, getPublicKey } from "nostr-tools/pure";
import sharp from "sharp";
import { signSchnorr } from "tiny-secp256k1";
import { request } from "undici";
import { readLarge } from "./large-reads.mjs";

const MARK = "sepal-bench-mark";
const key = generateSecretKey();
const pubkey = getPublicKey(key);

export const hashOf = (bytes) => createHash("sha256").update(bytes).digest("hex");

/** Random bytes with the mark at both ends. */
export function marked(size) {
  return Buffer.concat([Buffer.from(MARK), randomBytes(size - 2 * MARK.length), Buffer.from(MARK)]);
}

/** An 8 MP JPEG with broad shapes and fine grain, of about a phone photo's size. */
export async function photo() {
  const layer = (width, height) =>
    sharp(randomBytes(width * height * 3), { raw: { width, height, channels: 3 } }).resize(3264, 2448);
  const grain = await layer(816, 612).ensureAlpha(0.15).png({ compressionLevel: 0 }).toBuffer();
  return layer(24, 18)
    .composite([{ input: grain }])
    .jpeg({ quality: 90 })
    .toBuffer();
}

/** A body with its token, made before any clock starts. */
export function signed(body, verb = "upload") {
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
    "content-type": verb === "media" ? "image/jpeg" : "application/octet-stream",
  };
  return { verb, body, hash, headers };
}

/** Sends uploads a few at a time, checks each descriptor, and gives uploads per second. */
export async function send(url, uploads, atOnce) {
  const queue = uploads.values();
  const start = performance.now();
  async function sender() {
    for (const { verb, body, hash, headers } of queue) {
      const text = await (await request(`${url}/${verb}`, { method: "PUT", body, headers })).body.text();
      if (!text.includes(verb === "media" ? "image/webp" : `"sha256":"${hash}"`))
        throw new Error(`${url}/${verb} answered ${text}`);
    }
  }
  await Promise.all(Array.from({ length: atOnce }, sender));
  return uploads.length / ((performance.now() - start) / 1000);
}

/** Reads the requests listed in a file, and gives their `rate` and, for small bodies, their `p99`. */
export async function read(url, { list, size, seconds, connections = 32 }) {
  if (size > 100_000) return readLarge(url, { list, size, seconds, connections }, MARK);
  const flags = [
    "-t1",
    `-c${connections}`,
    `-d${seconds}s`,
    "--timeout",
    "10s",
    "-s",
    join(import.meta.dirname, "check.lua"),
  ];
  const { stdout } = await promisify(execFile)("wrk", [...flags, url, "--", list, String(size), MARK]);
  const result = JSON.parse(stdout.trim().split("\n").at(-1));
  if (result.failed > 0) throw new Error(`${url} gave ${result.failed} wrong answers`);
  return result;
}
