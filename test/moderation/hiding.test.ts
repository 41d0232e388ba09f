import { readFile, writeFile } from "node:fs/promises";
import { expect, test, vi } from "vitest";
import { backupFolder, emptyTarget, run } from "../support/backup.ts";
import { noise } from "../support/fixtures.ts";
import { photo, scene } from "../support/images.ts";
import { admin, alice, bob, reportQueue } from "../support/person.ts";
import { startScanner } from "../support/scanner.ts";
import { now, sha256 } from "../support/scratch.ts";
import { json, startSepal, verdict } from "../support/sepal.ts";

const statuses = (urls) =>
  Promise.all(urls.map(async (url) => Number.parseInt(await verdict(fetch(url)), 10)));
const all = (urls, status) => urls.map(() => status);
const hiddenOn = (server, filter) => admin.call(server, "listhiddenblobs", filter);
const tagsOf = ({ tags }) => Object.fromEntries(tags);

/** Waits until the collector has looked at everything. */
const collected = (server) =>
  expect.poll(() => server.sql`select from sepal.blobs where collect_after is not null`).toEqual([]);

test("a hidden picture is a 404 under every URL on every node, cannot be sent again, and comes back whole", async () => {
  const server = await startSepal();
  const other = await startSepal(server.options);
  const original = await photo();
  const { url, thumb, x, ox } = await alice.posted(server, original, { caption: "At the lake" });
  const paths = [
    url,
    thumb,
    `${url}?w=64`,
    `${thumb}?w=32`,
    `/${x}/a.png`,
    `/${alice.pubkey}/${x}`,
    `/nip96/${ox}`,
  ];
  const urls = [server, other].flatMap((node) =>
    paths.map((path) => node.url + path.replace(server.url, "")),
  );
  expect(await statuses(urls)).toEqual(all(urls, 200));
  const [copy, before] = [await server.bytes(url), await server.stored()];
  await bob.report(server, x);

  expect(await admin.call(server, "hideblob", thumb, "A notice")).toMatchObject({ hidden: 5, missing: [] });
  await expect.poll(() => statuses(urls)).toEqual(all(urls, 404));
  const sends = [
    bob.upload(other, copy),
    bob.media(other, original),
    bob.upload(other, original),
    alice.upload(other, copy),
  ];
  for (const reply of sends) expect(await verdict(reply)).toBe("403 This server withholds this file.");
  expect(await verdict(bob.delete(server, x))).toMatch(/^404/);
  expect(await reportQueue(server)).toEqual([]);
  const [listed] = await alice.list(server);
  expect([listed.withheld, listed.nip94.map(([name]) => name)]).toEqual([
    true,
    ["url", "m", "x", "ox", "size", "dim", "withheld"],
  ]);
  expect(await admin.call(server, "hideblob", x)).toMatchObject({ hidden: 0, missing: [] });

  expect(await admin.call(server, "unhideblob", ox)).toEqual({ wasHidden: true, served: 1, deleted: 0 });
  await expect.poll(() => statuses(urls)).toEqual(all(urls, 200));
  await collected(server);
  expect([await server.stored(), await hiddenOn(server)]).toEqual([before, []]);
  expect(await admin.call(server, "unhideblob", ox)).toMatchObject({ wasHidden: false });
});

test("an admin can look at it by a link that opens nothing else, and lasts an hour", async () => {
  const server = await startSepal();
  const { x } = await alice.posted(server, await photo(), { caption: "At the lake", alt: "A lake" });
  const [bytes, other] = [await server.bytes(`/${x}`), (await bob.publish(server, noise())).sha256];
  await admin.call(server, "hideblob", [x, other], "A notice");
  const [row] = await hiddenOn(server, { sha256: x });
  expect(row).toMatchObject({
    reason: "A notice",
    uploads: [{ pubkey: alice.pubkey, name: "my file.dat", alt: "A lake", caption: "At the lake" }],
  });
  const { url, thumb } = tagsOf(row);
  expect(await server.bytes(url)).toEqual(bytes);
  expect((await fetch(thumb)).headers.get("cache-control")).toContain("private, no-store");
  const [upload] = await admin.call(server, "listblobs", { sha256: x });
  expect(upload).toMatchObject({ isHidden: true, caption: "At the lake" });

  const forged = [
    url.replaceAll(x, other),
    url.replace(/\/\d{10}\//, "/9999999999/"),
    url.replace(/\w+\.webp$/, other),
  ];
  expect(await statuses([tagsOf(upload).url, ...forged, `${server.url}/${x}`])).toEqual([
    200, 403, 403, 404, 404,
  ]);
  expect(server.logLines.join()).not.toContain(url.split("/").at(-2));
  const clock = vi.useFakeTimers({ toFake: ["Date"], now: 1000 * (now() + 3601) });
  expect(await statuses([url]).finally(() => clock.useRealTimers())).toEqual([403]);
});

test("it is kept, with who uploaded it and why it was reported, though its owners give it up", async () => {
  const server = await startSepal();
  const picture = await photo();
  const { x, thumb } = await alice.posted(server, picture, { no_transform: "true", caption: "Mine" });
  await bob.publish(server, picture);
  await bob.report(server, x, "illegal", "In my own words");
  await admin.call(server, "hideblob", x);
  expect(await verdict(alice.delete(server, x))).toBe("200");
  await server.sql`update sepal.ownerships set expires_at = now()`;
  await server.sql`update sepal.reports set review_after = now()`;
  await expect.poll(() => bob.list(server)).toEqual([]);
  await expect.poll(() => server.sql`select from sepal.reports where review_after <= now()`).toEqual([]);
  await collected(server);

  const [row] = await hiddenOn(server, { pubkey: bob.pubkey });
  expect(row.uploads).toMatchObject([{ pubkey: alice.pubkey, caption: "Mine" }, { pubkey: bob.pubkey }]);
  expect(await statuses([tagsOf(row).url, tagsOf(row).thumb, thumb])).toEqual([200, 200, 404]);
  expect((await admin.call(server, "readrecord", x)).lists.reports).toMatchObject([
    { sent: { content: "In my own words" } },
  ]);
  expect((await run(server.options, "verify")).code).toBe(0);

  expect(await admin.call(server, "unhideblob", x)).toEqual({ wasHidden: true, served: 0, deleted: 1 });
  expect(await server.status(x)).toBe(404);
  await expect.poll(server.stored).toEqual([]);
});

test("a takedown destroys it, and its entry in the log names every uploader", async () => {
  const server = await startSepal();
  const bytes = noise();
  const [first, second] = [await alice.publish(server, bytes), await bob.publish(server, bytes)];
  await admin.call(server, "hideblob", first.url);
  await alice.delete(server, first.sha256);
  const { stderr } = await run(server.options, "admin", "takedown", first.url, "An order");
  expect(stderr).toContain("This is final");
  expect((await admin.call(server, "listauditlog"))[0].owners).toEqual([
    { pubkey: alice.pubkey, uploaded: first.uploaded },
    { pubkey: bob.pubkey, uploaded: second.uploaded },
  ]);
  expect((await run(server.options, "admin", "log")).stdout).toContain(alice.pubkey);
  await expect.poll(server.stored).toEqual([]);
  expect([await hiddenOn(server), await server.sql`select from sepal.withheld_uploads`]).toEqual([[], []]);
  expect(await admin.call(server, "hideblob", first.url)).toMatchObject({
    hidden: 0,
    missing: [first.sha256],
  });
});

test("a playlist is hidden with its own files, and unhiding it leaves one that was hidden by name", async () => {
  const server = await startSepal();
  const segments = [
    await alice.publish(server, noise()),
    await alice.publish(server, noise()),
    await bob.publish(server, noise()),
  ];
  const lines = segments.map(({ url }) => `#EXTINF:1,\n${url}\n`).join("");
  const playlist = await alice.publish(server, `#EXTM3U\n#EXT-X-TARGETDURATION:1\n${lines}`);
  const urls = [playlist, ...segments].map(({ url }) => url);
  expect(await admin.call(server, "hideblob", playlist.url)).toMatchObject({ hidden: 3, spared: [urls[3]] });
  expect(await statuses(urls)).toEqual([404, 404, 404, 200]);
  await admin.call(server, "hideblob", urls[1]);
  expect(await hiddenOn(server)).toHaveLength(3);
  expect((await admin.call(server, "readrecord", playlist.url)).lists.files).toHaveLength(3);
  await admin.call(server, "unhideblob", playlist.url);
  expect(await statuses(urls)).toEqual([200, 404, 200, 200]);
});

test("the command hides all that a key alone owns, undoes just that, and says when nothing has changed", async () => {
  const server = await startSepal();
  const sepal = async (...args) => {
    const { code, stdout, stderr } = await run(server.options, "admin", ...args);
    return `${code} ${stderr}${stdout}`;
  };
  const shared = noise();
  const files = [
    await alice.publish(server, await photo()),
    await alice.publish(server, noise()),
    await alice.publish(server, shared),
  ];
  await bob.publish(server, shared);
  const original = await scene("sent");
  await alice.optimise(server, original);
  const urls = [Object.fromEntries(files[0].nip94).thumb, ...files.map(({ url }) => url)];

  expect(await sepal("hide", "--pubkey", alice.pubkey, "An order")).toMatch(
    /^0 Hid 3 uploads.*others have uploaded them too: 1/s,
  );
  await expect.poll(() => statuses(urls)).toEqual([404, 404, 404, 200]);
  expect(await verdict(bob.upload(server, original))).toMatch(/^403/);
  expect(await sepal("hide", urls[2], "A notice")).toMatch(/^0 \w+ was hidden already/);
  expect((await sepal("hidden")).match(/An order|A notice/g).sort()).toEqual([
    "A notice",
    "An order",
    "An order",
  ]);
  expect(await sepal("unhide", "--pubkey", alice.pubkey)).toBe("0 Unhid 2 files.\n");
  await expect.poll(() => statuses(urls)).toEqual([200, 200, 404, 200]);

  expect(await sepal("unhide", urls[1])).toMatch(/^0 Nothing changed: \w+ is not hidden/);
  expect(await sepal("hide", sha256("absent"))).toMatch(/^1 Nothing changed: this server has no blob/);
  expect(await sepal("hide", urls[1], "--pubkey", alice.pubkey)).toMatch(/^1 Give either/);
  expect(await sepal("hide")).toMatch(/^1 Give either/);
});

test("the scanner's verdict hide keeps a file from everyone, and reports it", async () => {
  const scanner = await startScanner(() => ({ verdict: "hide", reason: "A match" }));
  const server = await startSepal({ scanner: scanner.url });
  const picture = await scene("bad");
  for (const sender of [alice, bob])
    expect(await verdict(sender.upload(server, picture))).toBe("403 This server withholds this file.");
  const [row] = await reportQueue(server);
  expect(row).toMatchObject({ isHidden: true, owners: [alice.pubkey], reason: "scanner: A match" });
  const thumb = tagsOf(row).thumb.replace(/hidden\/.*\//, "");
  expect(await statuses([`${server.url}/${row.id}`, thumb, tagsOf(row).thumb])).toEqual([404, 404, 200]);

  await admin.call(server, "unhideblob", row.id);
  expect([await server.bytes(`/${row.id}`), await reportQueue(server), scanner.requests.length]).toEqual([
    picture,
    [],
    1,
  ]);
});

test("a backup keeps it as hidden, to repair it from, and also for a restore to a time before", async () => {
  const [server, backup] = [await startSepal(), await backupFolder()];
  const [kept, removed] = [await alice.publish(server, await photo()), await alice.publish(server, noise())];
  await backup.add(server);
  const early = (await backup.newest()).created;
  const newer = await bob.publish(server, noise());
  await admin.call(server, "hideblob", [kept.sha256, removed.sha256, newer.sha256]);
  await alice.delete(server, kept.sha256);
  await backup.add(server);
  const middle = (await backup.newest()).created;
  await admin.call(server, "takedown", removed.sha256);
  await backup.add(server);
  expect((await backup.sepal(server, "restore", "--pubkey", alice.pubkey, "--at", early)).stdout).toContain(
    "Put back 0 files",
  );

  await writeFile(server.blobPath(kept.sha256), "rot");
  await run(server.options, "verify", "--repair-from", backup.location);
  expect([sha256(await readFile(server.blobPath(kept.sha256))), await server.status(kept.sha256)]).toEqual([
    kept.sha256,
    404,
  ]);

  const target = { options: await emptyTarget() };
  expect((await backup.sepal(target, "restore", "--at", early)).stdout).toContain(`left out ${newer.sha256}`);

  for (const time of [early, middle]) {
    const restored = await backup.restore("--at", time);
    const rows = await hiddenOn(restored, { pubkey: alice.pubkey });
    expect(rows).toMatchObject([{ id: kept.sha256, uploads: [{ pubkey: alice.pubkey }] }]);
    const { url, thumb } = tagsOf(rows[0]);
    expect(await statuses([`${restored.url}/${kept.sha256}`, url, thumb])).toEqual([404, 200, 200]);
    expect((await json(fetch(`${restored.url}/${removed.sha256}`))).status).toBe("error");
  }
});
