import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { photo } from "../../support/images.ts";
import { alice, Person } from "../../support/person.ts";
import { sha256 } from "../../support/scratch.ts";
import { startSepal } from "../../support/sepal.ts";

/** Whole numbers below a bound, the same for the same seed. */
export function seeded(seed) {
  let count = 0;
  return (bound) => createHash("sha256").update(`${seed} ${count++}`).digest().readUInt32BE() % bound;
}

const plain = (bytes) => ({ bytes, hash: sha256(bytes), verb: "upload" });

/** Few enough that owners keep meeting on the same bytes. */
export const FILES = [1, 500, 9000, 70_000, 1_500_000, 2_500_000].map((size) =>
  plain(Buffer.alloc(size, `${size} `)),
);
/** It is sent to a bucket in parts. */
const LARGE = plain(Buffer.alloc(34_000_000, "large "));

/** Two photos to optimise, by the hashes of their results. One's thumbnail and variant are also uploads of their own. */
export async function pictures() {
  const server = await startSepal();
  const all = [];
  for (const bytes of [await photo(500, 300), await photo(96, 64)]) {
    const { sha256: hash, url, tags } = await alice.optimise(server, bytes);
    all.push({ bytes, hash, verb: "media" });
    if (all.length === 1)
      all.push(plain(await server.bytes(tags.thumb)), plain(await server.bytes(`${url}?w=32`)));
  }
  await server.close();
  return all.map((blob) => ({ ...blob, isPicture: true }));
}

/** Someone who takes one step after another, and notes whatever should not have happened. */
export class Actor extends Person {
  counts = {};
  violations = [];

  async work(nodes, random, signal) {
    while (!signal.aborted) await this.step(nodes, random).catch(() => sleep(50));
    await this.finish?.(nodes, random);
  }

  count(what) {
    this.counts[what] = (this.counts[what] ?? 0) + 1;
  }

  /** Throws unless the reply is one of those expected. A fault may cost any request its answer, or get it a 503 or a 507. */
  async answer(request, ...expected) {
    try {
      const reply = await request;
      const body = Buffer.from(await reply.arrayBuffer());
      if (expected.includes(reply.status)) return { status: reply.status, headers: reply.headers, body };
      const reason = reply.headers.get("x-reason") ?? "";
      // That a blob cannot be read is a 503 too, but for a blob that is owned it means loss.
      if (![503, 507].includes(reply.status) || reason.includes("cannot be read"))
        this.violations.push(`expected ${expected} of ${reply.url} and got ${reply.status} ${reason}`);
      throw new Error(reason);
    } catch (error) {
      this.count("unanswered");
      throw error;
    }
  }
}

/**
 * Uploads, deletes and reads, and remembers what was acknowledged. In `owns`, a request with no clear answer leaves the
 * blob `undefined`: it may have gone either way.
 */
export class Owner extends Actor {
  constructor(blobs) {
    super();
    this.blobs = blobs;
    this.owns = new Map([...blobs, LARGE].map(({ hash }) => [hash, false]));
  }

  step(nodes, random) {
    const blob = random(150) === 0 ? LARGE : this.blobs[random(this.blobs.length)];
    const isOwned = this.owns.get(blob.hash);
    const act =
      isOwned && random(3) === 0 ? this.#read : isOwned || random(2) === 0 ? this.#delete : this.#upload;
    return act.call(this, nodes[random(nodes.length)], blob, nodes.at(-1));
  }

  async #upload(node, blob, uncached) {
    this.owns.set(blob.hash, undefined);
    const { body } = await this.answer(this[blob.verb](node, blob.bytes), 200, 201);
    this.owns.set(blob.hash, true);
    this.count(blob.verb === "media" ? "optimised" : "uploads");
    const { thumb } = Object.fromEntries(JSON.parse(body).nip94);
    for (const hash of [blob.hash, ...(thumb?.match(/\w{64}/) ?? [])]) await this.#read(uncached, { hash });
  }

  async #delete(node, { hash }) {
    const expected = { true: [200], false: [403, 404], undefined: [200, 403, 404] }[this.owns.get(hash)];
    this.owns.set(hash, undefined);
    await this.answer(this.delete(node, hash), ...expected);
    this.owns.set(hash, false);
    this.count("deletes");
  }

  async #read(node, { hash, isPicture }, uncached) {
    if (sha256((await this.answer(fetch(`${node.url}/${hash}`), 200)).body) !== hash)
      this.violations.push(`${hash} came back with other bytes`);
    this.count("reads");
    if (!isPicture) return;
    await this.answer(fetch(`${uncached.url}/${hash}?w=32`), 200);
    this.count("variants");
  }
}
