import { expect, test } from "vitest";
import { admin, alice, bob } from "../support/person.ts";
import { startRelay } from "../support/relay.ts";
import { freePort, now } from "../support/scratch.ts";
import { startSepal } from "../support/sepal.ts";

const following = (person, age) =>
  admin.sign({
    kind: 3,
    created_at: now() - age,
    tags: [
      ["p", person.pubkey],
      ["p", "junk"],
    ],
  });
const whoMayUpload = (server) =>
  Promise.all([admin, alice, bob].map(async (person) => (await person.preflight(server, "x")).ok));

test("lets in whom the newest genuine list follows, and holds to it through outages and restarts", async () => {
  const forged = { ...following(alice, 0), tags: [["p", bob.pubkey]] };
  const good = await startRelay([following(alice, 100)], { endsReplies: false });
  const stale = await startRelay([following(bob, 200), forged]);
  const down = `ws://127.0.0.1:${await freePort()}`;
  const quick = { follows: 50, relay: 300 };
  const server = await startSepal({ uploads: "follows", relays: [down, stale.url, good.url] }, quick);
  await expect.poll(() => whoMayUpload(server)).toEqual([true, true, false]);

  good.events.push(following(bob, 50));
  await expect.poll(() => whoMayUpload(server)).toEqual([true, false, true]);
  await server.close();

  const older = await startRelay([following(alice, 100)]);
  for (const relays of [[older.url], [down]]) {
    const restarted = await startSepal({ ...server.options, relays }, quick);
    await new Promise((resolve) => setTimeout(resolve, 300));
    expect(await whoMayUpload(restarted)).toEqual([true, false, true]);
  }
});
