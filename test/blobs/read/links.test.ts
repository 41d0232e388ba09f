import { expect, test } from "vitest";
import { photo } from "../../support/images.ts";
import { alice, bob, Person } from "../../support/person.ts";
import { sha256 } from "../../support/scratch.ts";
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
