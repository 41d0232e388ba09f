import { expect, test } from "vitest";
import { padded } from "../../support/fixtures.ts";
import { photo } from "../../support/images.ts";
import { databaseLink } from "../../support/link.ts";
import { admin, alice, bob, Person } from "../../support/person.ts";
import { newDatabase, sha256 } from "../../support/scratch.ts";
import { startSepal } from "../../support/sepal.ts";

const AS_IT_IS = { no_transform: "true" };
const AVATAR = { media_type: "avatar" };

async function start(timings) {
  const server = await startSepal({}, timings);
  const original = await photo(1000, 500);
  const behind = async (prefix = "") => sha256(await server.bytes(`nip96/${prefix}${sha256(original)}`));
  return { server, original, ox: sha256(original), behind };
}

test("an original's hash keeps leading to what it first led to, for as long as anyone owns that", async () => {
  const { server, original, ox, behind } = await start();
  const carol = new Person();
  await alice.posted(server, original, AS_IT_IS);
  const avatar = await bob.posted(server, original, AVATAR);
  await carol.posted(server, original, AS_IT_IS);
  await alice.delete(server, ox);
  expect(await behind()).toBe(ox);
  await carol.delete(server, ox);
  await alice.posted(server, original, AS_IT_IS);
  expect(await behind()).toBe(avatar.x);
});

test("a result that comes back before it was collected does not take the link back", async () => {
  const { server, original, behind } = await start({ sweep: 3_600_000 });
  await bob.delete(server, (await bob.posted(server, original, AVATAR)).x);
  const hers = await alice.posted(server, original);
  await bob.posted(server, original, AVATAR);
  expect(await behind()).toBe(hers.x);
});

test("with a pubkey, it leads to that person's own copy", async () => {
  const { server, original, ox, behind } = await start();
  const carol = new Person();
  const avatar = await bob.posted(server, original, AVATAR);
  const hers = await alice.posted(server, original);
  await carol.posted(server, original, AS_IT_IS);
  const links = [alice, bob, carol, new Person()].map(({ pubkey }) => behind(`${pubkey}/`));
  expect(await Promise.all(links)).toEqual([hers.x, avatar.x, ox, avatar.x]);
});

test("a link that has been followed is answered without the database, also while that is away", async () => {
  const other = await startSepal();
  const link = await databaseLink(other.options.databaseUrl);
  const server = await startSepal({ ...other.options, databaseUrl: link.databaseUrl });
  const original = await photo();
  const { x } = await alice.posted(other, original);
  const behind = async () => sha256(await server.bytes(`nip96/${sha256(original)}`));
  const asks = async () => {
    let hasAsked = false;
    link.onData = (chunk) => {
      hasAsked ||= chunk.includes(sha256(original));
    };
    expect(await behind()).toBe(x);
    return hasAsked;
  };
  expect(await asks()).toBe(true);
  await expect.poll(asks).toBe(false);
  link.set("cut");
  await expect.poll(() => server.core.feed.databaseIsDown).toBe(true);
  expect(await behind()).toBe(x);
});

test("a link that was taken down does not come back when the database goes away", async () => {
  const link = await databaseLink(await newDatabase());
  const server = await startSepal({ databaseUrl: link.databaseUrl });
  const original = await photo();
  const { x } = await alice.posted(server, original);
  await bob.posted(server, padded(original, "his own"));
  expect(await server.status(`nip96/${sha256(original)}`)).toBe(200);
  await admin.call(server, "takedown", sha256(original));
  await expect.poll(() => server.status(x).then(() => server.core.cache.peek(x))).toBeDefined();
  link.set("cut");
  expect(await server.status(`nip96/${sha256(original)}`)).toBe(503);
});

test("a link that one node remembers turns when a copy is added, deleted or taken down on another", async () => {
  const { server, original, ox, behind } = await start();
  const other = await startSepal(server.options);
  const carol = new Person();
  const all = () => Promise.all(["", `${bob.pubkey}/`, `${carol.pubkey}/`].map(behind));
  // Well before a link would be asked for again because of its age.
  const expectAll = (hashes) => expect.poll(all, { timeout: 10_000 }).toEqual(hashes);
  await expect.poll(() => server.core.feed.isCurrent).toBe(true);

  const { x: first } = await alice.posted(other, original);
  await expectAll([first, first, first]);
  const { x: avatar } = await bob.posted(other, original, AVATAR);
  await expectAll([first, avatar, first]);
  await carol.posted(other, original, AS_IT_IS);
  await expectAll([first, avatar, ox]);
  await alice.delete(other, first);
  await expectAll([avatar, avatar, ox]);
  await admin.call(other, "takedown", ox);
  await expect.poll(() => server.status(`nip96/${ox}`)).toBe(404);
});
