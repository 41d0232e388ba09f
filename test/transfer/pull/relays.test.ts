import { nprofileEncode } from "nostr-tools/nip19";
import { expect, test } from "vitest";
import { readLists } from "../../../src/nostr/lists.ts";
import { guardDialling } from "../../../src/transfer/guard.ts";
import { startOrigin } from "../../support/origin.ts";
import { alice, bob } from "../../support/person.ts";
import { post, startPuller } from "../../support/pull.ts";
import { startRelay } from "../../support/relay.ts";
import { now, sha256 } from "../../support/scratch.ts";

const relayList = (entries, created_at = now() - 9999) =>
  alice.sign({ kind: 10_002, created_at, tags: entries.map((entry) => ["r", ...entry]) });

async function relayWith(text, options) {
  const origin = await startOrigin({ [`/${sha256(text)}`]: text });
  return startRelay([post(`${origin.url}/${sha256(text)}`)], options);
}

test("follows the relays that a person writes to, by their newest list, and not those that they only read", async () => {
  const [own, newer, inbox] = [await relayWith("own"), await relayWith("newer"), await relayWith("inbox")];
  const index = await startRelay([
    relayList([
      [`${own.url}/`],
      [own.url, "write"],
      [inbox.url, "read"],
      ["not a relay"],
      ["ws+unix:///tmp/x"],
    ]),
  ]);
  own.events.push(relayList([[newer.url, "write"]], now()));
  const server = await startPuller([index]);
  expect(await server.pull()).toMatchObject({ code: 0, stderr: "" });
  expect([await server.owned(), inbox.filters]).toEqual([[sha256("own"), sha256("newer")].sort(), []]);
});

test("takes the relays in an nprofile, with no setting", async () => {
  const relay = await relayWith("hinted");
  const server = await startPuller([]);
  expect((await server.pull()).stderr).toMatch(/^Set SEPAL_RELAYS/);
  expect(
    (await server.pull([`nostr:${nprofileEncode({ pubkey: alice.pubkey, relays: [relay.url] })}`])).code,
  ).toBe(0);
  expect(await server.owned()).toEqual([sha256("hinted")]);
});

test("keeps to the address guard for relays that the operator has not named", async () => {
  const [listed, hinted] = [await relayWith("listed"), await relayWith("hinted")];
  const index = await startRelay([relayList([[listed.url]])]);
  const server = await startPuller([index], { fetchAllow: [] });
  const { code, stderr } = await server.pull([
    nprofileEncode({ pubkey: alice.pubkey, relays: [hinted.url] }),
  ]);
  expect([code, listed.filters, hinted.filters]).toEqual([1, [], []]);
  expect(stderr).toContain(`Could not read ${listed.url}/: This server does not fetch from that address.`);
  expect(stderr).toContain("SEPAL_FETCH_ALLOW");

  const guard = guardDialling([], async () => [{ address: "127.0.0.1", family: 4 }]);
  const { failures } = await readLists(
    alice.pubkey,
    { trusted: [], hints: [hinted.url.replace("127.0.0.1", "relay.test")] },
    { timeout: 5000, guard },
  );
  expect([failures, hinted.filters]).toEqual([
    [expect.stringContaining("does not fetch from that address")],
    [],
  ]);
});

test("tells a relay who is asking when there is a key, and says so when there is none", async () => {
  const relay = await relayWith("private", { admits: (pubkey) => pubkey === bob.pubkey });
  const server = await startPuller([relay]);
  for (const env of [{}, alice.env])
    expect(await server.pull([alice.pubkey], env)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("auth-required: members only"),
    });
  expect((await server.pull()).stderr).toContain("Set NOSTR_SECRET_KEY");
  expect((await server.pull([alice.pubkey], bob.env)).code).toBe(0);
  expect(await server.owned()).toEqual([sha256("private")]);
});

test("answers a relay that asks for a key and meanwhile shows nothing, and then reads it from its start", async () => {
  const relay = await relayWith("shy", { admits: Boolean, refusal: (id) => ["EOSE", id] });
  const server = await startPuller([relay, await startRelay([post("Only words")])]);
  expect([(await server.pull()).code, await server.owned()]).toEqual([0, []]);
  await server.pull([alice.pubkey], alice.env);
  expect(await server.owned()).toEqual([sha256("shy")]);
});

test("finding no events is a failure on a first run, however often that is made, and none later", async () => {
  const relay = await startRelay([bob.sign({ kind: 1 })]);
  const server = await startPuller([relay]);
  const failure = {
    code: 1,
    stdout: "",
    stderr: expect.stringContaining("Found no events of this person's"),
  };
  expect(await server.pull()).toMatchObject(failure);
  relay.events.push(relayList([[relay.url]]));
  expect(await server.pull()).toMatchObject(failure);
  relay.events.push(post("Only words"));
  for (const _ of [1, 2])
    expect(await server.pull()).toMatchObject({ code: 0, stdout: expect.stringMatching(/^Fetched 0 files/) });
});

test("reads the posts of a relay that will not give lists", async () => {
  const server = await startPuller([
    await relayWith("posts only", { admits: (_, { kinds }) => kinds.includes(1) }),
  ]);
  await server.pull();
  expect(await server.owned()).toEqual([sha256("posts only")]);
});

test("no odd profile, list or origin keeps it from the rest", async () => {
  const [nested, lied] = ["nested", "lied about"];
  const origin = await startOrigin({
    [`/${sha256(nested)}`]: nested,
    [`/${sha256(lied)}`]: lied,
    "/liar": (response) => response.writeHead(200, { "content-length": 1e15 }).write("x"),
    [`/list/${alice.pubkey}?limit=500`]: "[]",
  });
  const relay = await relayWith("older");
  const profile = {
    name: { toString: 1 },
    picture: { toString: 1 },
    banner: `data:${"a".repeat(50_000)}`,
    more: [{ url: `${origin.url}/${sha256(nested)}` }],
  };
  relay.events.push(
    alice.sign({ kind: 0, content: JSON.stringify(profile) }),
    alice.sign({ kind: 10_063, tags: [["server", `\0${origin.url}`]] }),
    post("", { tags: [["imeta", `url ${origin.url}/liar`, `x ${sha256(lied)}`], ["imeta"], ["image"]] }),
  );
  const server = await startPuller([relay]);
  expect([(await server.pull()).code, await server.owned()]).toEqual([
    0,
    [nested, lied, "older"].map(sha256).sort(),
  ]);
});
