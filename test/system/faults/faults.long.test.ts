// A long run: FAULT_KILLS=200 FAULT_SEED=7 npm run test:long -- faults
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { audit, SEED, underLoad, violationsOf } from "./audit.ts";
import { startCluster } from "./cluster.ts";
import { Heir, Hoarder, Lodger, Moderator, Resumer } from "./others.ts";
import { FILES, Owner, pictures, seeded } from "./owner.ts";

const KILLS = Number(process.env.FAULT_KILLS ?? 6);

const ownersOf = (blobs) => [1, 2, 3, 4].map(() => new Owner(blobs));

async function inflictFaults({ faults, isReady }) {
  const random = seeded(SEED);
  const counts = {};
  // Each fault comes once before the choice turns random. Kills are what the run is measured in.
  const names = Object.keys(faults);
  const weighted = [...names, ...Array(6).fill("kill Sepal"), "kill Postgres", "freeze Sepal"];
  for (let round = 0, kills = 0; kills < KILLS; round++) {
    await sleep(100 + random(500));
    const name = names[round] ?? weighted[random(weighted.length)];
    await faults[name](random);
    counts[name] = (counts[name] ?? 0) + 1;
    if (name.startsWith("kill")) kills++;
    await sleep(50);
    await expect.poll(isReady, { message: `recovery after ${name}` }).toBe(true);
  }
  return counts;
}

test.each(["S3", "disk"])(
  "two nodes on %s lose nothing through kills, freezes, outages and a full disk",
  { timeout: 120_000 + KILLS * 30_000 },
  async (store) => {
    const cluster = await startCluster({ store });
    const actors = [
      ...ownersOf([...FILES, ...(await pictures())]),
      new Heir(),
      new Hoarder(),
      new Lodger(),
      new Moderator(),
      new Resumer(),
      new Resumer(),
    ];
    const undone = () =>
      [
        "uploads",
        "optimised",
        "variants",
        "deletes",
        "races",
        "quotas",
        "expiries",
        "takedowns",
        "bans",
        "resumed",
      ].filter((what) => !actors.some(({ counts }) => counts[what]));
    const figures = await underLoad(cluster, actors, async () => {
      await expect.poll(undone).toEqual([]);
      return inflictFaults(cluster);
    });
    console.info(store, JSON.stringify(figures));
    await audit(cluster, actors);
    expect(await cluster.postgresLog()).not.toContain("deadlock detected");
  },
);

test.each([
  ["the claim step", () => ownersOf(FILES)],
  ["the lock on a blob's row", () => [1, 2, 3, 4].map(() => new Heir())],
])("the harness catches the loss when %s is taken out", async (without, makeActors) => {
  const cluster = await startCluster({ store: "disk", without });
  const actors = makeActors();
  await underLoad(cluster, actors, () =>
    expect
      .poll(() => violationsOf(actors).join(), { timeout: 120_000 })
      .toMatch(/expected 200 of \S+ and got (404|503)/),
  );
});
