// A long run: FAULT_KILLS=200 FAULT_SEED=7 npm run test:system -- faults
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { sha256 } from "../../support/scratch.ts";
import { startCluster } from "./cluster.ts";
import { Owner, seeded } from "./workload.ts";

const KILLS = Number(process.env.FAULT_KILLS ?? 6);
const SEED = process.env.FAULT_SEED ?? "1";

/** Has four owners work for as long as `meanwhile` takes. */
async function underLoad({ nodes, isReady }, meanwhile) {
  await expect.poll(isReady).toBe(true);
  const owners = [1, 2, 3, 4].map(() => new Owner());
  const stop = new AbortController();
  const working = owners.map((owner, index) =>
    owner.work(nodes, seeded(`${SEED} owner ${index}`), stop.signal),
  );
  await meanwhile(owners).finally(() => stop.abort());
  await Promise.all(working);
  return owners;
}

async function inflictFaults({ faults, isReady }) {
  const random = seeded(SEED);
  const counts = {};
  // Each fault comes once before the choice turns random. Kills are what the run is measured in.
  const names = Object.keys(faults);
  const weighted = [...names, ...Array(6).fill("kill Sepal"), "kill Postgres"];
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
  "two nodes on %s lose nothing through kills, outages and a full disk",
  { timeout: 120_000 + KILLS * 30_000 },
  async (store) => {
    const cluster = await startCluster({ store });
    const { nodes, sql } = cluster;
    const figures = {};
    const owners = await underLoad(cluster, async () => Object.assign(figures, await inflictFaults(cluster)));
    for (const { counts } of owners)
      for (const [name, count] of Object.entries(counts)) figures[name] = (figures[name] ?? 0) + count;
    console.info(store, JSON.stringify(figures));
    expect(owners.flatMap((owner) => owner.violations)).toEqual([]);
    expect(figures.uploads).toBeGreaterThan(KILLS);

    const live = new Set();
    for (const owner of owners) {
      const listed = await owner.list(nodes[0]);
      for (const [hash, isOwned] of owner.owns) {
        if (isOwned !== undefined)
          expect(
            listed.some((blob) => blob.sha256 === hash),
            `ownership of ${hash}`,
          ).toBe(isOwned);
      }
      const usage = { used: listed.reduce((sum, { size }) => sum + size, 0), files: listed.length };
      expect(await sql`select used::int, files from sepal.accounts where pubkey = ${owner.pubkey}`).toEqual([
        usage,
      ]);
      for (const blob of listed) live.add(blob.sha256);
    }
    for (const hash of live)
      expect(sha256(Buffer.from(await (await fetch(`${nodes[1].url}/${hash}`)).arrayBuffer()))).toBe(hash);
    await expect.poll(cluster.stored).toEqual([...live].sort());
    await expect.poll(cluster.leftovers).toEqual([]);
    await expect.poll(() => sql`select from sepal.blobs`).toHaveLength(live.size);
    expect(await sql`select sum(blobs)::int as blobs from sepal.daily_totals`).toEqual([
      { blobs: live.size },
    ]);
  },
);

test("the harness catches the loss when the claim step is taken out", async () => {
  const cluster = await startCluster({ store: "disk", withoutClaims: true });
  await underLoad(cluster, async (owners) => {
    await expect
      .poll(() => owners.flatMap((owner) => owner.violations).join(), { timeout: 120_000 })
      .toMatch(/cannot be read|got 404/);
  });
});
