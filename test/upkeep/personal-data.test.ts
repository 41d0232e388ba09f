import { readFile, rm, stat, writeFile } from "node:fs/promises";
import { join, relative } from "node:path";
import { npubEncode } from "nostr-tools/nip19";
import { expect, test } from "vitest";
import { adminActions } from "../../src/actions/admin.ts";
import { backupFolder, run } from "../support/backup.ts";
import { noise } from "../support/fixtures.ts";
import { photo } from "../support/images.ts";
import { sendNotice } from "../support/notice.ts";
import { admin, alice, bob, form, reportQueue } from "../support/person.ts";
import { filesIn, scratchDir, sha256 } from "../support/scratch.ts";
import { startSepal, verdict } from "../support/sepal.ts";

const sepal = (server, ...args) => run(server.options, "admin", ...args);
const namesIn = async (dir) => (await filesIn(dir)).map((path) => relative(dir, path)).sort();
const recordIn = async (dir) => JSON.parse(await readFile(join(dir, "record.json"), "utf8"));

test("a key's export has its files and all that is on record, nothing of others', and no name that it chose in a path", async () => {
  const server = await startSepal();
  const [named, hidden, theirs] = [noise(), noise(), await bob.publish(server, noise())];
  const body = form({ caption: 'A "cat"\r\n\u2028', file: new File([named], "../../../escaped.sh") });
  expect((await alice.signedFetch(server, "POST", "/nip96", { body })).status).toBe(201);
  await alice.publish(server, hidden);
  await bob.publish(server, hidden);
  await bob.report(server, sha256(named), "spam", "Bob's words");
  await alice.report(server, theirs.sha256, "spam", "Alice's words");
  await alice.part(server, noise(), 0, 10);
  await admin.call(server, "hideblob", sha256(hidden));
  await alice.delete(server, sha256(hidden));
  await admin.call(server, "setquota", alice.pubkey, "1GB", "A member");

  const dir = await scratchDir();
  const folder = join(dir, "a/b/c/alice");
  expect(await sepal(server, "export", npubEncode(alice.pubkey), folder)).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/^Wrote 2 files.*\n1 of them is hidden/),
  });
  const paths = [`files/${sha256(named)}.bin`, `hidden/${sha256(hidden)}.bin`];
  expect(await namesIn(dir)).toEqual([...paths, "record.json"].map((path) => `a/b/c/alice/${path}`));
  expect([await readFile(join(folder, paths[0])), (await stat(folder)).mode & 0o77]).toEqual([named, 0]);
  const { subject, lists } = await recordIn(folder);
  expect(lists).toMatchObject({
    account: [{ files: 1, quota: 1e9 }],
    unfinished_uploads: [{ address: "127.0.0.1" }],
    reports: [{ address: "127.0.0.1", sent: { content: "Alice's words" } }],
    log: [{ action: "setquota", reason: "A member" }, { action: "exportpubkey" }],
  });
  expect(lists.files.find(({ path }) => path === paths[0])).toMatchObject({
    caption: 'A "cat"\r\n\u2028',
    name: "escaped.sh",
  });
  expect([subject, JSON.stringify(lists).includes(bob.pubkey)]).toEqual([{ pubkey: alice.pubkey }, false]);
  expect((await admin.call(server, "readrecord", alice.pubkey)).lists.reports).toEqual(lists.reports);
  await expect(admin.call(server, "export", alice.pubkey, folder)).rejects.toThrow("no such method");
});

test("a blob's export has who uploaded it and who reported it, and after a takedown the record alone", async () => {
  const server = await startSepal();
  const { thumb, x, ox } = await alice.posted(server, await photo(), { caption: "At the lake" });
  await sendNotice(server, { url: thumb, name: "Zoë" });
  await admin.call(server, "hideblob", x, "A notice");
  const dir = await scratchDir();
  expect((await sepal(server, "export", `${server.url}/nip96/${ox}`, join(dir, "before"))).code).toBe(0);
  expect((await recordIn(join(dir, "before"))).lists).toMatchObject({
    uploads: [{ pubkey: alice.pubkey, caption: "At the lake" }],
    originals: [{ original: ox }],
    reports: [{ source: "notice", sent: { name: "Zoë" } }],
    log: [{ action: "hideblob", reason: "A notice" }, { action: "exportblob" }],
  });
  expect(sha256(await readFile(join(dir, `before/hidden/${x}.webp`)))).toBe(x);

  await sepal(server, "takedown", thumb);
  await sepal(server, "export", x, join(dir, "after"));
  const { files, log } = (await recordIn(join(dir, "after"))).lists;
  expect([files, log.at(-2).owners]).toMatchObject([[], [{ pubkey: alice.pubkey }]]);
  expect((await sepal(server, "export", sha256("absent"), join(dir, "none"))).stderr).toContain(
    "Nothing is on record",
  );
});

test("an export that is cut off can be finished, names what cannot be read, and never goes over anything else", async () => {
  const server = await startSepal();
  const hashes = [];
  for (let count = 0; count < 20; count++) hashes.push((await alice.publish(server, noise())).sha256);
  await bob.publish(server, noise());
  const folder = await scratchDir();
  const cutOff = () => {
    throw new Error("Ctrl-C");
  };
  await expect(
    adminActions({ core: server.core, name: "a test", base: "" }).export(alice.pubkey, folder, cutOff),
  ).rejects.toThrow("Ctrl-C");
  expect((await sepal(server, "export", bob.pubkey, folder)).stderr).toContain("is not empty");

  const begun = (await namesIn(folder)).join();
  const [rotten, lost] = hashes.filter((hash) => !begun.includes(hash));
  await writeFile(server.blobPath(rotten), noise());
  await rm(server.blobPath(lost));
  expect(await sepal(server, "export", alice.pubkey, folder)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/Wrote 18 files.*cannot be read: 2/s),
  });
  const { files } = (await recordIn(folder)).lists;
  expect([files.length, await namesIn(folder)]).toEqual([
    20,
    [...files.flatMap(({ path }) => path ?? []).sort(), "record.json"],
  ]);
  expect((await sepal(server, "export", alice.pubkey, folder)).stderr).toContain("holds a finished export");
});

/** The tables in which a text stands. */
async function tablesWith({ sql }, text) {
  const found = [];
  for (const {
    tablename,
  } of await sql`select tablename from pg_tables where schemaname = 'sepal' order by 1`)
    if ((await sql`select from sepal.${sql(tablename)} t where strpos(t::text, ${text}) > 0`).length > 0)
      found.push(tablename);
  return found;
}

test("an erasure leaves nothing of a key but its date and the log, and bans nothing", async () => {
  const server = await startSepal();
  const from = { "x-forwarded-for": "192.0.2.7" };
  const [own, theirs] = [
    await alice.posted(server, await photo(), { caption: "Her caption" }),
    await bob.publish(server, noise()),
  ];
  const report = JSON.stringify(
    alice.sign({ kind: 1984, content: "Her words", tags: [["x", theirs.sha256, "Her type"]] }),
  );
  await server.fetch("/report", { method: "PUT", body: report, headers: from });
  await alice.part(server, noise(), 0, 10, { headers: from });
  await admin.call(server, "allowpubkey", alice.pubkey);

  expect(await sepal(server, "erase", alice.pubkey)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/its 1 file.*add --yes/),
  });
  expect(await server.status(own.x)).toBe(200);
  for (const ended of ["1 upload", "0 uploads"])
    expect((await sepal(server, "erase", alice.pubkey, "--yes")).stderr).toContain(`ended ${ended}.`);
  expect(await tablesWith(server, alice.pubkey)).toEqual(["audit_log", "erasures"]);
  await expect.poll(async () => [await server.stored(), await server.parts()]).toEqual([[theirs.sha256], []]);
  for (const text of ["Her ", "192.0.2.7", own.x, own.ox])
    await expect.poll(() => tablesWith(server, text), { message: text }).toEqual([]);
  expect(await reportQueue(server)).toMatchObject([{ id: theirs.sha256, reports: [{ source: "erased" }] }]);
  expect(await verdict(alice.upload(server, noise()))).toBe("201");
});

test("it lifts no ban, and says what it had to keep", async () => {
  const server = await startSepal();
  const [hidden, shared] = [noise(), noise()];
  for (const [sender, bytes] of [
    [alice, hidden],
    [alice, shared],
    [bob, shared],
  ])
    await sender.publish(server, bytes);
  await admin.call(server, "hideblob", sha256(hidden));
  await admin.call(server, "banpubkey", alice.pubkey);
  expect((await sepal(server, "erase", alice.pubkey, "--yes")).stderr).toMatch(
    /Kept:\n- 1 hidden file.*\n- 1 file that others.*\n- The key's ban\n.*older backups.*\n.*2 lines of the audit log/,
  );
  expect([await server.stored(), await verdict(alice.upload(server, noise()))]).toEqual([
    [hidden, shared].map(sha256).sort(),
    expect.stringMatching(/^403/),
  ]);
  expect(await admin.call(server, "listhiddenblobs", { pubkey: alice.pubkey })).toHaveLength(1);
  await expect(admin.call(server, "erasepubkey", "0".repeat(64))).rejects.toThrow("no person's");
});

test("an erased key's files leave the backup at its next run, also those that it had deleted, and no restore brings it back", async () => {
  const [server, backup] = [await startSepal(), await backupFolder()];
  const [deleted, shared] = [await alice.publish(server, await photo()), noise()];
  await alice.posted(server, noise(), { caption: "Her caption" });
  for (const owner of [alice, bob]) await owner.publish(server, shared);
  await backup.add(server);
  const { created } = await backup.newest();
  await alice.delete(server, deleted.sha256);
  await bob.delete(server, sha256(shared));
  await backup.add(server);

  await admin.call(server, "erasepubkey", alice.pubkey);
  expect((await backup.sepal(server, "restore", "--pubkey", alice.pubkey)).stderr).toContain(
    "That key was erased",
  );
  const later = await alice.publish(server, noise());
  for (const _ of ["the next run", "the one after"]) {
    await backup.add(server);
    expect([await backup.blobs(), (await backup.look("--check")).code]).toEqual([
      [sha256(shared), later.sha256].sort(),
      0,
    ]);
  }
  const [early, latest] = [await backup.restore("--at", created), await backup.restore()];
  expect([
    await early.stored(),
    await tablesWith(early, alice.pubkey),
    await tablesWith(early, "Her "),
  ]).toEqual([[sha256(shared)], ["erasures"], []]);
  expect(await alice.list(latest)).toMatchObject([{ sha256: later.sha256 }]);
});

test("a file of two keys leaves the backup once both are erased, but not while its other owners cannot be told", async () => {
  const [server, backup] = [await startSepal(), await backupFolder()];
  const [both, inDoubt] = [noise(), noise()];
  for (const owner of [alice, bob]) await owner.publish(server, both);
  await admin.publish(server, inDoubt);
  await backup.add(server);
  const { catalogue } = await backup.newest();
  for (const owner of [alice, bob]) {
    await admin.call(server, "erasepubkey", owner.pubkey);
    await backup.add(server);
  }
  expect(await backup.blobs()).toEqual([sha256(inDoubt)]);
  await backup.write(`${catalogue}/ownerships.jsonl.gz`, "rot");
  await admin.call(server, "erasepubkey", admin.pubkey);
  expect((await backup.sepal(server, "backup")).stdout).toContain("erased files may stay");
  expect(await backup.blobs()).toEqual([sha256(inDoubt)]);
});
