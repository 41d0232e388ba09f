import { expect, test } from "vitest";
import { trimPurges } from "../../src/outbox/purges.ts";
import { settingsFromOptions } from "../../src/settings/parse.ts";
import { run } from "../support/backup.ts";
import { noise } from "../support/fixtures.ts";
import { photo } from "../support/images.ts";
import { admin, alice, bob } from "../support/person.ts";
import { sha256 } from "../support/scratch.ts";
import { startSepal, verdict } from "../support/sepal.ts";
import { startWebhook } from "../support/webhook.ts";

const QUICK = { outboxMinute: 600, purgeDelay: 0, sweep: 50 };

/** As each one's documents have it. A call that names no tag, or too many, is an error here. */
const CDNS = {
  Cloudflare: {
    at: ["api.cloudflare.com", "/client/v4/zones/023e105f/purge_cache"],
    tagsOf: (headers) => headers.get("cache-tag").split(","),
    read: ({ headers, body }) => headers.authorization === "Bearer secret" && body.tags,
    most: 100,
  },
  Fastly: {
    at: ["api.fastly.com", "/service/SU1Z0isx/purge"],
    tagsOf: (headers) => headers.get("surrogate-key").split(" "),
    read: ({ headers, body }) => headers["fastly-key"] === "secret" && body.surrogate_keys,
    most: 256,
  },
  Bunny: {
    at: ["api.bunny.net", "/pullzone/42/purgeCache"],
    tagsOf: (headers) => [headers.get("cdn-tag")],
    read: ({ headers, body }) => headers.accesskey === "secret" && body.CacheTag && [body.CacheTag],
    most: 1,
  },
};

/** A CDN that remembers the tags of what it has fetched. `fault` may answer a call in its place. */
async function startCdn(name, fault = () => {}) {
  const { at, tagsOf, read, most } = CDNS[name];
  const [kept, purged] = [new Map(), []];
  const api = await startWebhook(...at, async (call) => {
    const [tags, failure] = [read(call), await fault(call)];
    if (failure || !(tags?.length > 0 && tags.length <= most)) return failure ?? [400];
    purged.push(...tags);
    for (const [url, own] of kept) if (own.some((tag) => tags.includes(tag))) kept.delete(url);
  });
  return {
    ...api,
    purged,
    options: { purgeUrl: api.url, purgeToken: "secret" },
    holds: () => [...kept.keys()],
    async fetchAll(urls) {
      for (const url of urls) {
        const reply = await fetch(url);
        expect(await verdict(reply)).toBe("200");
        kept.set(url, tagsOf(reply.headers));
      }
    },
  };
}

const queue = (server, count) => server.sql`
  insert into sepal.purges select encode(sha256(n::text::bytea), 'hex'), false, now() - n * interval '1 s' from generate_series(1, ${count}) as n`;
const emptied = (server) => expect.poll(() => server.sql`select from sepal.purges`).toEqual([]);

test.each(Object.keys(CDNS))(
  "whatever stops a blob being served takes it out of %s, under every URL",
  async (name) => {
    const cdn = await startCdn(name);
    const server = await startSepal(cdn.options, QUICK);
    const shared = noise();
    const { url: stays } = await alice.publish(server, shared);
    await bob.publish(server, shared);
    await cdn.fetchAll([stays]);
    await alice.delete(server, sha256(shared));

    const ends = [
      (hash) => alice.delete(server, hash),
      (hash) => admin.call(server, "hideblob", hash),
      (hash) => run(server.options, "admin", "takedown", hash, "--exact"),
      (hash) => server.sql`update sepal.ownerships set expires_at = now() where sha256 = ${hash}`,
      () => admin.call(server, "hidepubkey", alice.pubkey),
      () => admin.call(server, "erasepubkey", alice.pubkey),
    ];
    for (const [index, end] of ends.entries()) {
      const { url, thumb, x, ox } = await alice.posted(server, await photo(400 + index, 100 + 20 * index));
      await cdn.fetchAll([
        url,
        url,
        thumb,
        `${thumb}?w=32`,
        `${server.url}/${alice.pubkey}/${x}`,
        `${server.url}/nip96/${ox}`,
      ]);
      await end(x);
      await expect.poll(cdn.holds, { message: String(end) }).toEqual([stays]);
    }
    await emptied(server);
    expect(cdn.taken).toEqual(cdn.calls);
  },
);

test("a CDN that is down holds up nothing, and after a restart two nodes purge each blob once, takedowns first", async () => {
  let fault = () => new Promise(() => {});
  const cdn = await startCdn("Cloudflare", () => fault());
  const first = await startSepal(cdn.options, QUICK);
  await queue(first, 250);
  await expect.poll(() => cdn.calls.length).toBe(1);
  const [deleted, removed] = [await alice.publish(first, noise()), await alice.publish(first, noise())];
  expect(await verdict(alice.delete(first, deleted.sha256))).toBe("200");
  expect(await admin.call(first, "takedown", removed.sha256)).toMatchObject({ isPurged: true });
  await first.close();

  fault = () => {};
  const [node] = await Promise.all([startSepal(first.options, QUICK), startSepal(first.options, QUICK)]);
  await emptied(node);
  expect([cdn.purged[0], cdn.purged.length, new Set(cdn.purged).size, cdn.taken.length]).toEqual([
    removed.sha256,
    252,
    252,
    3,
  ]);
});

test("calls keep to the smallest plan's pace, which a takedown need not wait for", async () => {
  const cdn = await startCdn("Cloudflare");
  const server = await startSepal(cdn.options, { ...QUICK, outboxMinute: 3_600_000 });
  await queue(server, 350);
  await expect.poll(() => cdn.purged.length).toBe(100);
  await admin.call(server, "takedown", sha256("bad"));
  await expect.poll(() => cdn.purged).toContain(sha256("bad"));
  await expect.poll(() => server.sql`select from sepal.purges`).toHaveLength(151);
  expect(cdn.calls).toHaveLength(2);
});

test("a purge waits until no node serves the blob, and as long as the CDN asks, and counts only once it has succeeded", async () => {
  const faults = [
    [200, {}, '{"success":false}'],
    [302, { location: "/elsewhere" }],
    [429, { "retry-after": "3600" }],
  ];
  const cdn = await startCdn("Cloudflare", () => faults.shift());
  const server = await startSepal(cdn.options, { ...QUICK, outboxMinute: 6000, purgeDelay: 3_600_000 });
  await admin.call(server, "takedown", sha256("early"));
  await admin.call(server, "takedown", sha256("late"));
  await server.sql`update sepal.purges set queued_at = now() - interval '1 hour' where sha256 = ${sha256("early")}`;
  const isResting = () =>
    server.sql`select failures from sepal.deliveries where try_after > now() + interval '59 minutes'`;
  await expect.poll(isResting).toEqual([{ failures: 3 }]);
  await server.sql`update sepal.deliveries set try_after = now()`;
  await expect.poll(() => cdn.purged).toEqual([sha256("early")]);
  expect(server.logLines.filter((line) => line.includes("Sending purges failed"))).toHaveLength(1);
  expect(server.logLines.join()).not.toContain("secret");
});

test("the outbox has a bound, past which the oldest deletes are dropped and the operator is told", async () => {
  const [cdn, topic] = [
    await startCdn("Cloudflare", () => [500]),
    await startWebhook("ntfy.example", "/topic"),
  ];
  const server = await startSepal({ ...cdn.options, alertUrl: topic.url, metricsToken: "t" }, QUICK);
  await admin.call(server, "takedown", sha256("bad"));
  await server.sql`update sepal.purges set queued_at = now() - interval '2 years'`;
  await queue(server, 30);
  await trimPurges(server.core, { count: 10, milliseconds: 86_400_000 });
  await expect
    .poll(() => [...new Set(topic.taken.map(({ body }) => body))].sort())
    .toEqual([
      expect.stringContaining("20 purges could wait no longer"),
      expect.stringContaining("The CDN is not taking purges"),
    ]);
  const metrics = async () =>
    (await server.fetch("/metrics", { headers: { authorization: "Bearer t" } })).text();
  await expect.poll(metrics).toContain("sepal_outbox_size 11\n");
});

test("without a CDN nothing is tagged or queued", async () => {
  const server = await startSepal();
  const { url, sha256: hash } = await alice.publish(server, noise());
  expect(
    [...(await fetch(url)).headers.keys()].filter(
      (name) => /-(tag|key)$/.test(name) && name !== "x-robots-tag",
    ),
  ).toEqual([]);
  await admin.call(server, "takedown", hash);
  expect(await server.sql`select from sepal.purges`).toEqual([]);
});

test.each([
  [
    { purgeUrl: "https://api.fastly.com/service/abc/purge_all" },
    "purgeUrl must be a URL such as https://api.fastly.com/service/ID/purge.",
  ],
  [{ purgeUrl: "https://api.cloudflare.com/client/v4/zones/<id>/purge_cache" }, "zones/ID/purge_cache"],
  [{ purgeToken: "" }, "purgeUrl is set, so purgeToken must be too."],
  [{ purgeToken: "two words" }, "purgeToken must be the token alone, with no spaces or accents."],
])("%o is refused at the start", (options, message) => {
  expect(() =>
    settingsFromOptions({ purgeUrl: "https://cdn.example/purge", purgeToken: "t", ...options }),
  ).toThrow(message);
});

test("the doctor sends a trial alert and a trial purge, and says why one fails", async () => {
  const [cdn, topic] = [
    await startCdn("Bunny"),
    await startWebhook("ntfy.example", "/topic", () => [403, {}, "no such user"]),
  ];
  const { options, url } = await startSepal({ ...cdn.options, alertUrl: topic.url });
  const { code, stdout } = await run({ ...options, port: new URL(url).port }, "doctor");
  expect(stdout).toMatch(
    /problem +A trial alert failed: it answered 403 no such user\n.*\nok +A trial purge has been taken/,
  );
  expect([code, cdn.purged[0]]).toEqual([1, sha256("sepal doctor")]);
});
