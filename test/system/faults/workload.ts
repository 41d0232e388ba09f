import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { Person } from "../../support/person.ts";
import { sha256 } from "../../support/scratch.ts";

/** Whole numbers below a bound, the same for the same seed. */
export function seeded(seed) {
  let count = 0;
  return (bound) => createHash("sha256").update(`${seed} ${count++}`).digest().readUInt32BE() % bound;
}

/** Few enough that owners keep meeting on the same bytes. The last is sent to a bucket in parts. */
const SIZES = [1, 500, 2000, 9000, 70_000, 300_000, 1_500_000, 2_500_000, 34_000_000];
const BLOBS = SIZES.map((size, index) => Buffer.alloc(size, `blob ${index} `)).map((bytes) => ({
  bytes,
  hash: sha256(bytes),
}));

/**
 * Someone who uploads, deletes and reads, one request at a time, and remembers what was acknowledged.
 * In `owns`, a request with no clear answer leaves the blob `undefined`: it may have gone either way.
 */
export class Owner extends Person {
  owns = new Map(BLOBS.map(({ hash }) => [hash, false]));
  counts = { uploads: 0, deletes: 0, reads: 0, unanswered: 0 };
  violations = [];

  async work(nodes, random, signal) {
    while (!signal.aborted) {
      const blob = BLOBS[random(150) === 0 ? BLOBS.length - 1 : random(BLOBS.length - 1)];
      const isOwned = this.owns.get(blob.hash);
      const act =
        isOwned && random(3) === 0 ? this.#read : isOwned || random(2) === 0 ? this.#delete : this.#upload;
      await act.call(this, nodes[random(2)], blob, nodes).catch(async () => {
        this.counts.unanswered++;
        await sleep(50);
      });
    }
  }

  async #answer(request, ...expected) {
    const reply = await request;
    const body = Buffer.from(await reply.arrayBuffer());
    const reason = reply.headers.get("x-reason") ?? "";
    // That a blob cannot be read is a 503 too, but for a blob that is owned it means loss.
    if ([503, 507].includes(reply.status) && !reason.includes("cannot be read")) throw new Error(reason);
    if (expected.includes(reply.status)) return body;
    this.violations.push(`expected ${expected} and got ${reply.status} ${reason}`);
    throw new Error(reason);
  }

  async #upload(node, blob, nodes) {
    this.owns.set(blob.hash, undefined);
    await this.#answer(this.upload(node, blob.bytes), 200, 201);
    this.owns.set(blob.hash, true);
    this.counts.uploads++;
    await this.#read(nodes[1], blob);
  }

  async #delete(node, { hash }) {
    const expected = { true: [200], false: [403, 404], undefined: [200, 403, 404] }[this.owns.get(hash)];
    this.owns.set(hash, undefined);
    await this.#answer(this.delete(node, hash), ...expected);
    this.owns.set(hash, false);
    this.counts.deletes++;
  }

  async #read(node, { hash }) {
    if (sha256(await this.#answer(fetch(`${node.url}/${hash}`), 200)) !== hash)
      this.violations.push(`${hash} came back with other bytes`);
    this.counts.reads++;
  }
}
