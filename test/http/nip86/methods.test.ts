import { verifyEvent } from "nostr-tools/pure";
import { expect, onTestFinished, test, vi } from "vitest";
import { photo } from "../../support/images.ts";
import { admin, alice, bob, Person } from "../../support/person.ts";
import { sha256 } from "../../support/scratch.ts";
import { json, startSepal, verdict } from "../../support/sepal.ts";
import { rawRequest } from "../../support/socket.ts";

test("queues one report per reporter and blob, of any type, and keeps the signed event", async () => {
  const server = await startSepal();
  const { sha256: hash, tags } = await alice.optimise(server, await photo());
  for (const content of ["first \0", "again"])
    expect(await verdict(bob.report(server, hash, "snort-only-type", content))).toBe("200");
  await new Person().report(server, sha256(await server.bytes(tags.thumb)), "spam");

  const queue = await admin.call(server, "listeventsneedingmoderation");
  expect(queue).toMatchObject([
    { id: hash, count: 2, reason: "spam; snort-only-type: first ", owners: [alice.pubkey] },
  ]);
  for (const { event } of await server.sql`select event from sepal.report_events`)
    expect(verifyEvent(JSON.parse(event))).toBe(true);

  await admin.call(server, "allowevent", hash);
  await bob.report(server, hash);
  expect([await admin.call(server, "listeventsneedingmoderation"), await server.status(hash)]).toEqual([
    [],
    200,
  ]);
});

test("refuses a report that is forged, names nothing here, or comes from a banned key", async () => {
  const server = await startSepal();
  const { sha256: hash } = await alice.publish(server, "here");
  const forged = JSON.stringify({ ...bob.sign({ kind: 1984, tags: [["x", hash]] }), content: "changed" });
  expect(await verdict(server.fetch("/report", { method: "PUT", body: forged }))).toMatch(/^400/);
  expect(await verdict(bob.report(server, "no hash"))).toMatch(/^400 .*x tags/);
  expect(await verdict(bob.report(server, sha256("elsewhere")))).toMatch(/^404/);
  expect(await verdict(bob.report(server, hash, "spam", "x".repeat(70_000)))).toMatch(/^413/);
  await admin.call(server, "banpubkey", bob.pubkey);
  expect(await verdict(bob.report(server, hash))).toMatch(/^403/);
});

test("a takedown removes and bans a picture in all its forms, until it is lifted", async () => {
  const server = await startSepal({ downloadUrl: "https://cdn.example" });
  const original = await photo(1000, 500);
  const { x, ox } = await alice.posted(server, original);
  const avatar = (await bob.posted(server, original, { media_type: "avatar" })).x;
  await bob.publish(server, original);
  const [result, variant] = [await server.bytes(x), await server.bytes(`${x}?w=64`)];
  await bob.publish(server, variant);
  const innocent = (await bob.publish(server, "innocent")).sha256;

  const { banned, purge } = await admin.call(server, "takedown", `${server.url}/${x}.webp`, "why");
  expect(banned).toEqual(expect.arrayContaining([x, ox, avatar, sha256(variant)]));
  expect(purge).toEqual(
    expect.arrayContaining([`https://cdn.example/${x}.webp`, `https://cdn.example/nip96/${ox}`]),
  );
  for (const path of [...banned, `${x}?w=64`, `nip96/${ox}`]) expect(await server.status(path)).toBe(404);
  for (const bytes of [original, result, variant]) expect((await bob.upload(server, bytes)).status).toBe(403);
  await expect.poll(server.stored).toEqual([innocent]);
  expect(await admin.call(server, "stats")).toMatchObject({ blobs: 1, bytes: 8 });

  await admin.call(server, "allowevent", ox);
  expect(await admin.call(server, "listbannedevents")).toEqual([]);
  expect((await bob.media(server, original)).status).toBe(201);
});

test("a takedown catches an upload whose bytes are already in the store", async () => {
  const server = await startSepal();
  const { store } = server.core;
  const put = store.put.bind(store);
  vi.spyOn(store, "put").mockImplementationOnce(async (...args) => {
    await put(...args);
    await admin.call(server, "banevent", sha256("late"));
  });
  expect(await verdict(alice.upload(server, "late"))).toMatch(/^403 This file/);
  await expect.poll(server.stored).toEqual([]);
});

test("bans a key with or without its uploads, spares other owners, and records who, what and why", async () => {
  const server = await startSepal();
  for (const [person, text] of [
    [alice, "hers"],
    [alice, "shared"],
    [bob, "shared"],
  ])
    await person.publish(server, text);
  await admin.call(server, "banpubkey", alice.pubkey, "spam");
  expect(await server.status(sha256("hers"))).toBe(200);
  await admin.call(server, "banpubkey", alice.pubkey, "worse", true);
  expect([await server.status(sha256("hers")), await server.status(sha256("shared"))]).toEqual([404, 200]);
  expect(await admin.call(server, "listbannedpubkeys")).toMatchObject([
    { pubkey: alice.pubkey, reason: "worse" },
  ]);

  await admin.call(server, "unbanpubkey", alice.pubkey);
  expect((await alice.upload(server, "back")).status).toBe(201);
  expect((await admin.call(server, "listauditlog")).at(-1)).toMatchObject({
    actor: admin.pubkey,
    action: "banpubkey",
    target: alice.pubkey,
    reason: "spam",
    time: expect.any(Number),
  });
});

test("pages through every list without a gap", async () => {
  const server = await startSepal();
  for (let i = 0; i < 3; i++) {
    const { sha256: hash } = await new Person().publish(server, `file ${i}`);
    await bob.report(server, hash);
    await admin.call(server, "hideblob", (await bob.publish(server, `hidden ${i}`)).sha256);
    await admin.call(server, "blockip", i === 0 ? "2001:db8::5/32" : `192.0.2.${i}`);
    await admin.call(server, "banevent", sha256(`banned ${i}`));
    for (const action of ["banpubkey", "allowpubkey"]) await admin.call(server, action, new Person().pubkey);
  }
  await server.sql`
    insert into sepal.purchases (payment_hash, pubkey, msats, bytes, seconds, base, via, starts_at, ends_at)
    select pubkey, pubkey, 1000, 1, 1, 0, 'zap', now(), now() from sepal.accounts`;
  await server.sql`
    insert into sepal.zap_claims (payment_hash, request_hash, pubkey, signer, answer)
    select 'in doubt', pubkey, pubkey, pubkey, 'unknown' from sepal.accounts`;
  await server.sql`update sepal.accounts set quota = 0`;
  // A hidden blob's links hold the time at which they were listed.
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => void vi.useRealTimers());
  for (const method of (await admin.call(server, "supportedmethods")).filter((name) =>
    name.startsWith("list"),
  )) {
    const whole = await admin.call(server, method);
    const first = await admin.call(server, method, { limit: 2 });
    expect(whole.length, method).toBeGreaterThan(2);
    expect([...first, ...(await admin.call(server, method, { cursor: first[1].cursor }))], method).toEqual(
      whole,
    );
  }
  expect((await admin.call(server, "listblockedips")).map(({ ip }) => ip)).toEqual([
    "2001:db8::/32",
    "192.0.2.2",
    "192.0.2.1",
  ]);
  expect(await admin.call(server, "listblobs", { sha256: sha256("file 1") })).toHaveLength(1);
});

test("names what is wrong with a call", async () => {
  const server = await startSepal();
  await expect(admin.call(server, "constructor")).rejects.toThrow(/no such method/);
  await expect(admin.call(server, "banpubkey", "nobody")).rejects.toThrow(/pubkey must be an npub/);
  await expect(admin.call(server, "changerelayicon", "javascript:alert(1)")).rejects.toThrow(/icon must be/);
  await expect(admin.call(server, "listblobs", { cursor: "junk" })).rejects.toThrow(/cursor/);
});

test("refuses a stranger, and an admin's token for another URL or body", async () => {
  const server = await startSepal();
  const body = JSON.stringify({ method: "banpubkey", params: [bob.pubkey] });
  const token = (person, url, payload) =>
    person.httpToken(url, "POST", { tags: payload ? [["payload", sha256(payload)]] : [] });
  const tokens = [
    "",
    token(alice, server.url, body),
    token(admin, "https://relay.example", body),
    token(admin, server.url, "{}"),
    token(admin, server.url),
  ];
  for (const authorization of tokens)
    expect(await verdict(server.fetch("/", { method: "POST", body, headers: { authorization } }))).toMatch(
      /^401/,
    );

  const replay = rawRequest(server, "POST /", {
    host: "relay.example",
    "content-length": 0,
    authorization: token(admin, "http://relay.example", body),
  });
  await replay.sees("Set SEPAL_PUBLIC_URL");
  expect(await admin.call(server, "listauditlog")).toEqual([]);
});

test("describes itself by NIP-11, under the name that an admin gives it", async () => {
  const server = await startSepal({ uploads: "allowed", quota: "off" });
  const get = (headers) => server.fetch("/", { headers: { accept: "application/nostr+json", ...headers } });
  const etag = (await get()).headers.get("etag");
  expect((await get({ "if-none-match": etag })).status).toBe(304);
  await admin.call(server, "changerelayname", "Our pictures");
  expect(await json(get({ "if-none-match": etag }))).toMatchObject({
    name: "Our pictures",
    pubkey: admin.pubkey,
    limitation: { uploads: "allowed", quota: null },
  });
});

test("a takedown reaches what was made from a variant, and the original of a reported blob that was deleted", async () => {
  const server = await startSepal();
  const { sha256: hash } = await alice.publish(server, await photo());
  const descendant = await bob.optimise(server, await server.bytes(`${hash}?w=128`));
  await admin.call(server, "banevent", hash);
  expect(await server.status(descendant.sha256)).toBe(404);

  const original = await photo();
  const { sha256: result, tags } = await alice.optimise(server, original);
  await bob.report(server, result);
  await admin.call(server, "allowevent", tags.thumb);
  expect(await admin.call(server, "listeventsneedingmoderation")).toEqual([]);
  await alice.delete(server, result);
  await expect.poll(server.stored).toEqual([]);
  expect((await admin.call(server, "takedown", result)).purge).toContain(`${server.url}/${result}`);
  expect((await alice.upload(server, original)).status).toBe(403);
});

test("says so when an address stays banned by a wider range", async () => {
  const server = await startSepal();
  await admin.call(server, "blockip", "192.0.2.0/24");
  await expect(admin.call(server, "unblockip", "192.0.2.7")).rejects.toThrow(/192\.0\.2\.0\/24/);
});
