import { expect, test } from "vitest";
import { run } from "../support/backup.ts";
import { noise } from "../support/fixtures.ts";
import { photo } from "../support/images.ts";
import { sendNotice } from "../support/notice.ts";
import { admin, alice, reportQueue } from "../support/person.ts";
import { sha256 } from "../support/scratch.ts";
import { json, startSepal } from "../support/sepal.ts";

const read = async (link) => (await fetch(link)).text();
const HOSTILE = '</textarea>"><script>alert(1)</script>\x1b[2J\r\nZoë & co';

test("anyone can report a file by the form, once however often they press Send, and the queue shows how long it has waited", async () => {
  const server = await startSepal();
  const { report_url } = await json(server.fetch("/", { headers: { accept: "application/nostr+json" } }));
  expect(await read(report_url)).toMatch(/^(?!.*<script).*<form/s);
  const { sha256: id, url } = await alice.publish(server, noise());
  const fields = { url, reason: `${HOSTILE}\0`, name: "Zoë", contact: "zoe@example.com" };
  const [first, second] = [await sendNotice(server, fields), await sendNotice(server, fields)];
  expect([first.status, second.link]).toEqual([200, first.link]);
  expect(first.text).toContain(`>${first.link}<`);
  expect(server.logLines.join()).not.toContain(first.link.split("/").at(-1));

  await server.sql`update sepal.reports set reported_at = now() - interval '75 hours'`;
  const sender = { name: "Zoë", contact: "zoe@example.com" };
  const report = { source: "notice", type: "copyright", content: HOSTILE.replace("\r", ""), sender };
  expect(await reportQueue(server)).toMatchObject([{ id, count: 1, reports: [report] }]);
  const { stdout } = await run(server.options, "admin", "reports");
  expect(stdout).toMatch(/waiting for 3 days\n.*copyright\n.*Zoë, zoe@example.com\n.*\n {2}Zoë & co/);
  expect(stdout).not.toContain("\x1b");
});

test("the private link follows what becomes of the file", async () => {
  const server = await startSepal();
  const [file, other] = [await alice.publish(server, noise()), await alice.publish(server, noise())];
  const { link, text } = await sendNotice(server, { url: file.url });
  expect(text).toContain("has not decided yet");
  for (const [method, outcome] of [
    ["hideblob", "has hidden the file"],
    ["unhideblob", "decided that it stays"],
    ["takedown", "has removed the file"],
  ]) {
    await admin.call(server, method, file.sha256);
    expect(await read(link)).toContain(outcome);
  }
  const second = await sendNotice(server, { url: other.url });
  await alice.delete(server, other.sha256);
  await expect.poll(server.stored).toEqual([]);
  expect([await read(link), await read(second.link)]).toEqual([
    expect.stringContaining("has removed"),
    expect.stringContaining("has been deleted"),
  ]);
  expect((await fetch(link.slice(0, -1))).status).toBe(404);
});

test("takes links as people paste them", async () => {
  const server = await startSepal();
  const { thumb, x, ox } = await alice.posted(server, await photo());
  const other = await alice.publish(server, noise());
  const pasted = [
    ` <${thumb}>. `,
    `${server.url}/nip96/${ox.toUpperCase()}.JPG?w=100#x`,
    `https://proxy.example/media?u=${encodeURIComponent(`${server.url}/${x}.webp`)}`,
    `1. ${thumb},${other.url}\r\n\r\n2. and ${x}`,
  ];
  for (const url of pasted)
    expect((await sendNotice(server, { url, type: "Illegal" })).status, url).toBe(200);
  expect(Object.fromEntries((await reportQueue(server)).map(({ id, count }) => [id, count]))).toEqual({
    [x]: 4,
    [other.sha256]: 1,
  });
});

test("a form that is refused comes back as it was typed, as text, with the cause", async () => {
  const server = await startSepal();
  const { url } = await alice.publish(server, noise());
  await admin.call(server, "blockip", "192.0.2.0/24");
  for (const [fields, status, cause, headers] of [
    [{ url: "" }, 400, "Give the link"],
    [{ url: "https://example.com/e/nevent1" }, 400, "is not a file&#39;s link"],
    [{ url: `${url} ${sha256("absent")}` }, 404, `does not have the file ${sha256("absent")}`],
    [
      { url: Array.from({ length: 101 }, (_, index) => sha256(String(index))).join(" ") },
      400,
      "may name 100 files",
    ],
    [{ type: "" }, 400, "Choose what is wrong"],
    [{ reason: " " }, 400, "Give your reason"],
    [{ reason: "字".repeat(5001) }, 400, "5001 characters, and the limit is 5000"],
    [{}, 403, "address is banned", { "x-forwarded-for": "192.0.2.1" }],
  ]) {
    const page = await sendNotice(server, { url, reason: HOSTILE, name: HOSTILE, ...fields }, headers);
    expect([page.status, page.text]).toEqual([status, expect.stringContaining(cause)]);
    expect(page.text).toContain("&lt;/textarea&gt;&quot;&gt;&lt;script&gt;");
    expect(page.text).not.toContain("<script");
  }
  expect(await reportQueue(server)).toEqual([]);
});

test("notices have the bounds of signed reports, and no flood of those shuts them out", async () => {
  const server = await startSepal({ rateLimit: "200/h" });
  const { url, sha256: hash } = await alice.publish(server, noise());
  const flood = (source) => server.sql`
    insert into sepal.reports (sha256, reporter, source) select ${hash}, md5(random()::text), ${source} from generate_series(1, 100)`;
  await flood(null);
  await server.sql`insert into sepal.report_events values ('all the room', '', '{}', ${64 * 2 ** 20})`;
  expect((await sendNotice(server, { url, name: "Zoë" })).status).toBe(200);
  expect((await reportQueue(server))[0].reports[0]).toMatchObject({
    source: "notice",
    content: "Zoë, It is mine.",
  });

  await flood("notice");
  expect(await sendNotice(server, { url })).toMatchObject({
    status: 429,
    text: expect.stringContaining("100 notices of the file"),
  });
  await admin.call(server, "dismissreports", hash);
  await server.sql`update sepal.reports set review_after = now() where note is not null`;
  await expect.poll(() => server.sql`select from sepal.reports where note is not null`).toEqual([]);
  await server.sql`update sepal.reports set address = '127.0.0.1', event_id = 'all the room' where source is null`;
  expect((await sendNotice(server, { url })).text).toContain("limit of 1000 open reports, or 2 MiB");
  await sendNotice(server, { url });
  expect((await sendNotice(server, { url })).text).toContain("limit of 4 reports in 3600 s");
});
