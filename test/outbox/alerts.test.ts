import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { noise } from "../support/fixtures.ts";
import { sendNotice } from "../support/notice.ts";
import { alice, bob, Person } from "../support/person.ts";
import { freePort, scratchDir } from "../support/scratch.ts";
import { startSepal, verdict } from "../support/sepal.ts";
import { startWebhook } from "../support/webhook.ts";

const QUICK = { outboxMinute: 1200, sweep: 50 };

async function startWatched(options, timings) {
  const topic = await startWebhook("ntfy.example", "/topic");
  const server = await startSepal({ alertUrl: topic.url, ...options }, { ...QUICK, ...timings });
  const told = (pattern) =>
    expect.poll(() => topic.taken.map(({ body }) => body).join("\n")).toMatch(pattern);
  return { server, topic, told };
}

const LINE =
  "Sepal at media.example.com: 1 open report on 1 file, with 1 notice. See https://media.example.com/admin#reports";

test.each([
  ["ntfy.sh", "/topic", LINE],
  ["hooks.slack.com", "/services/T0/B0/X", { text: LINE }],
  ["discord.com", "/api/webhooks/1/token", { content: LINE }],
])(
  "a notice is told to %s in its own form, with nothing of the file or the sender",
  async (host, path, body) => {
    const hook = await startWebhook(host, path);
    const alertUrl = hook.url.replace("//", "//:tk_secret@");
    const server = await startSepal({ alertUrl, publicUrl: "https://media.example.com" }, QUICK);
    await sendNotice(server, {
      url: (await alice.publish(server, noise())).url,
      name: "Zoë",
      contact: "zoe@example.com",
    });
    await expect
      .poll(() => hook.taken)
      .toMatchObject([{ body, headers: { authorization: `Basic ${btoa(":tk_secret")}` } }]);
  },
);

test("reports are gathered into one alert a minute, across nodes, and through an outage and a restart", async () => {
  let status = 503;
  const topic = await startWebhook("ntfy.example", "/topic", () => [status]);
  const timings = { ...QUICK, outboxMinute: 3000 };
  const first = await startSepal({ alertUrl: topic.url }, timings);
  const { sha256 } = await alice.publish(first, noise());
  await bob.report(first, sha256);
  await expect.poll(() => topic.calls.length).toBeGreaterThan(1);
  await first.close();

  status = 200;
  const nodes = await Promise.all([startSepal(first.options, timings), startSepal(first.options, timings)]);
  const { sql } = nodes[0];
  await expect.poll(() => sql`select line from sepal.alerts`).toEqual([{ line: null }]);
  // However slow the machine, the minute has not passed until this test says so.
  await sql`update sepal.alerts set sent_at = now() + interval '1 hour'`;
  for (const node of [...nodes, ...nodes]) await new Person().report(node, sha256);
  await expect.poll(async () => (await sql`select line from sepal.alerts`)[0].line).toMatch(/^5 open/);
  await sql`update sepal.alerts set sent_at = now() - interval '1 hour'`;
  await expect.poll(() => sql`select line from sepal.alerts`).toEqual([{ line: null }]);
  const lines = () => topic.taken.map(({ body }) => body.replace(/ on .*/, ""));
  expect(lines()).toEqual(["Sepal: 1 open report", "Sepal: 5 open reports"]);

  await sql`update sepal.alerts set raised_at = now() - interval '1 day', sent_at = now() - interval '1 day'`;
  await expect
    .poll(lines)
    .toEqual(["Sepal: 1 open report", "Sepal: 5 open reports", "Sepal: 5 open reports"]);
});

test("a total size that is nearly full is told, then one that is full, and damage", async () => {
  const { server, topic, told } = await startWatched({ maxTotalSize: 1e6, metricsToken: "t" });
  const { sha256, url } = await alice.publish(server, noise(910_000));
  await told(/total size is nearly full: 87.9 KiB is left/);
  await bob.report(server, (await alice.publish(server, noise(89_000))).sha256);
  await told(/total size is full, and uploads are refused/);
  await writeFile(server.blobPath(sha256), "rot");
  await verdict(fetch(url)).catch(() => {});
  await told(/Damage has been found in 1 file/);
  expect(topic.taken.filter(({ body }) => body.includes("total size"))).toHaveLength(2);
  const metrics = await (await server.fetch("/metrics", { headers: { authorization: "Bearer t" } })).text();
  expect(metrics).toMatch(/^sepal_disk_free_bytes [1-9].*^sepal_open_reports 1$.*^sepal_damaged_blobs 1$/ms);
});

test("so are a full disk, a backup that fails or is overdue, and a wallet that is away", async () => {
  const file = join(await scratchDir(), "file");
  await writeFile(file, "");
  const wallet = `shop@127.0.0.1:${await freePort()}`;
  const [full, selling] = [
    await startWatched({ minFreeDisk: "900 TB", backup: join(file, "backup") }),
    await startWatched({ wallet, price: "100 sat/GB/30d" }),
  ];
  await full.told(/The disk is full/);
  await full.told(/The latest backup failed/);
  await full.server
    .sql`update sepal.backups set problem = null, snapshot_at = now() - interval '3 days', succeeded_at = now() - interval '3 days'`;
  await full.told(/A backup is overdue/);

  const body = JSON.stringify({ units: 1, quantity: 1 });
  const buy = () => verdict(alice.signedFetch(selling.server, "POST", "/payment", { body }));
  await expect
    .poll(async () => [await buy(), selling.topic.taken[0]?.body])
    .toEqual([expect.stringMatching(/^503/), expect.stringContaining("The wallet does not answer")]);
});
