// Those who work beside the owners, each leaning on one rule.
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { admin, Person } from "../../support/person.ts";
import { now, sha256 } from "../../support/scratch.ts";
import { Actor, FILES } from "./owner.ts";

const PART = 70_000;

/** Races its own uploads on both nodes, for a quota with room for three. */
export class Hoarder extends Actor {
  quota = 3000;

  async step(nodes, random) {
    if (!this.counts.quotas)
      await this.answer(admin.manage(nodes[0], "setquota", this.pubkey, this.quota), 200);
    const upload = (node) => this.answer(this.upload(node, randomBytes(1000)), 201, 413);
    await Promise.allSettled([...nodes, ...nodes].map(upload));
    const owned = await this.list(nodes[random(2)]);
    if (owned.length > 3) this.violations.push(`${owned.length} files are within a quota for 3`);
    for (const blob of owned.slice(1 + random(2)))
      await this.answer(this.delete(nodes[random(2)], blob.sha256), 200);
    this.count("quotas");
  }
}

/** Takes a share in the owners' files that ends by itself. */
export class Lodger extends Actor {
  async step(nodes, random) {
    const fields = { expiration: String(now() + 2), no_transform: "true" };
    // After a long freeze, the expiry has passed already.
    const { status } = await this.answer(
      this.post(nodes[random(2)], FILES[random(4)].bytes, fields),
      200,
      201,
      400,
    );
    if (status !== 400) this.count("expiries");
    await sleep(random(1500));
  }
}

/** Takes a share in a file with no bytes sent, just as its only owner deletes it. Only the row's lock keeps the collector off. */
export class Heir extends Actor {
  async step(nodes, random) {
    const [bytes, owner] = [randomBytes(2000), new Person()];
    const url = new URL(sha256(bytes), nodes[1].url).href;
    await this.answer(owner.upload(nodes[0], bytes), 201);
    const [, { status }] = await Promise.all([
      sleep(random(2) * random(200)).then(() => this.answer(owner.delete(nodes[0], sha256(bytes)), 200)),
      // Once it has gone it would have to be fetched, and the address guard refuses that.
      this.answer(this.mirror(nodes[1], url, sha256(bytes)), 200, 201, 403),
    ]);
    this.count("races");
    if (status === 403) return;
    await sleep(100);
    await this.answer(fetch(url), 200);
    await this.answer(this.delete(nodes[random(2)], sha256(bytes)), 200);
  }
}

/**
 * Sends files in parts to any node, several at once and overlapping. It never sends a part again once that has been
 * acknowledged, so a part that is lost shows: as a wrong offset, a 409, or an upload that does not end.
 */
export class Resumer extends Actor {
  owns = new Map();
  #upload;

  async step(nodes, random) {
    this.#upload ??= { file: randomBytes(6 * PART), missing: new Set([0, 1, 2, 3, 4, 5]) };
    const { file, missing } = this.#upload;
    const node = () => nodes[random(nodes.length)];
    const options = { hash: sha256(file) };
    const send = async (index) => {
      const end = Math.min((index + 1) * PART + random(2) * random(PART), file.length);
      const { status, headers } = await this.answer(
        this.part(node(), file, index * PART, end, options),
        200,
        204,
      );
      missing.delete(index);
      this.count("parts");
      return status === 204 ? Number(headers.get("upload-offset")) : file.length;
    };

    const acknowledged = Math.min(...missing, 6) * PART;
    const chosen = [...missing].filter(() => random(2));
    // With none missing, this is an empty part at the end, which asks for the outcome.
    const outcomes = await Promise.allSettled((missing.size > 0 ? chosen : [6]).map(send));
    const offsets = outcomes.flatMap(({ value }) => value ?? []);
    if (offsets.some((offset) => offset < acknowledged))
      this.violations.push(
        `${acknowledged} bytes were acknowledged, and the offset is ${Math.min(...offsets)}`,
      );
    if (outcomes.some(({ reason }) => reason)) await sleep(50);
    if (!offsets.includes(file.length)) return;
    this.owns.set(options.hash, true);
    this.#upload = undefined;
    this.count("resumed");
    // Now and then, or the small disk would fill.
    if (this.counts.resumed % 8 === 0) return;
    this.owns.set(options.hash, undefined);
    await this.answer(this.delete(node(), options.hash), 200);
    this.owns.set(options.hash, false);
  }

  /** Once the faults are over, so that no part is left for the audit to find. */
  async finish(nodes, random) {
    while (this.#upload && this.violations.length === 0)
      await this.step(nodes, random).catch(() => sleep(50));
  }
}

/** Takes down a file, or bans a key, while it is being uploaded to both nodes. */
export class Moderator extends Actor {
  async step(nodes, random) {
    const [bytes, sender] = [randomBytes(2000), new Person()];
    const [what, ...call] = random(2)
      ? ["takedowns", "takedown", sha256(bytes)]
      : ["bans", "banpubkey", sender.pubkey, "", true];
    const upload = (node) =>
      sleep(random(40)).then(() => this.answer(sender.upload(node, bytes), 200, 201, 403));
    const uploads = Promise.allSettled(nodes.map(upload));
    await sleep(random(40));
    await this.answer(admin.manage(nodes[random(2)], ...call), 200);
    await uploads;
    await this.answer(fetch(`${nodes[1].url}/${sha256(bytes)}`, { method: "HEAD" }), 404);
    this.count(what);
    await sleep(100 + random(200));
  }
}
