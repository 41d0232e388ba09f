import { appendFile, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { UNFINISHED_TABLES } from "../../src/db/tables.ts";
import { backUp } from "../../src/upkeep/backup/backup.ts";
import { command } from "../support/command.ts";
import { photo, scene } from "../support/images.ts";
import { admin, alice, bob } from "../support/person.ts";
import { environmentOf } from "../support/process.ts";
import { filesIn, newDatabase, now, scratchDir, sha256 } from "../support/scratch.ts";
import { startSepal, startSepalIn, storedOnDisk } from "../support/sepal.ts";
import { buy, invoiceOf, startShop } from "../support/wallet.ts";

const run = (options, ...args) => command(args, { env: environmentOf(options) });
const emptyTarget = async () => ({ dataDir: await scratchDir(), databaseUrl: await newDatabase() });
const FULL = { hasBytes: true };
const noProgress = { onProgress() {}, onProblem() {} };

async function everyTable({ sql }) {
  const tables =
    await sql`select tablename from pg_tables where schemaname = 'sepal' and tablename not in ${sql(UNFINISHED_TABLES)}`;
  const dump = async ({ tablename }) => [
    tablename,
    (
      await sql`select to_jsonb(t) - 'collector_rests_until' - 'last_backup_at' as row from sepal.${sql(tablename)} t order by 1`
    ).map(({ row }) => row),
  ];
  return Object.fromEntries(await Promise.all(tables.map(dump)));
}

test("every row of every table, and every blob, comes back", async () => {
  const server = await startShop({ quota: "1GB" }, { sweep: 250 });
  await buy(alice, server, 10_000);
  await invoiceOf(bob, server, 10_000);
  await server.sql`update sepal.invoices set check_after = now() + interval '1 hour'`;
  await server.sql`insert into sepal.zap_cursors values ('wss://relay.example.com', ${admin.pubkey}, now(), now())`;
  await server.sql`insert into sepal.pull_cursors values (${alice.pubkey}, 'wss://relay.example.com/', now())`;
  await server.sql`insert into sepal.pulled_files values (${alice.pubkey}, ${sha256("a URL")})`;
  const { x } = await alice.posted(server, await photo(), {
    alt: 'Line\nbreak \u2028 "quote" \\ 📷',
    expiration: now() + 9999,
  });
  await bob.report(server, x);
  await alice.keep(server, await scene("kept"));
  await admin.call(server, "takedown", (await alice.keep(server, await scene("banned"))).sha256);
  await server.sql`insert into sepal.blocklist_entries values ('pdq', ${sha256("listed")}, 'a list')`;
  await bob.keep(server, await server.bytes(x));
  await bob.delete(server, x);
  await admin.call(server, "banevent", sha256("banned"));
  await admin.call(server, "blockip", "2001:db8::/32");
  await server.sql`insert into sepal.follow_lists values (${admin.pubkey}, 1, 'id')`;
  await server.sql`insert into sepal.follows values (${bob.pubkey}, ${admin.pubkey})`;
  await server.sql`insert into sepal.transcodes (pubkey, original, source) values (${alice.pubkey}, ${x}, ${x})`;
  await expect
    .poll(() => server.sql`select from sepal.blobs where collect_after is not null`)
    .toHaveLength(0);
  const before = await everyTable(server);
  expect(
    Object.keys(before).filter((table) => before[table].length === 0),
    "Give each new table a row in this test",
  ).toEqual([]);

  const [dir, target] = [await scratchDir(), await emptyTarget()];
  expect((await run(server.options, "backup", dir)).code).toBe(0);
  await (await startSepal(target)).close();
  expect(await run(target, "restore", dir)).toMatchObject({ code: 0, stderr: "" });
  const restored = await startSepal(target);
  expect([await everyTable(restored), await restored.stored()]).toEqual([before, await server.stored()]);
  expect(await admin.call(restored, "banpubkey", bob.pubkey)).toBe(true);

  const cwd = await scratchDir();
  expect((await command(["restore", dir], { cwd })).code).toBe(0);
  expect((await (await startSepalIn(cwd)).fetch(`/${x}`)).status).toBe(200);
});

test("holds nothing of the wallet's secret", async () => {
  const server = await startShop();
  await buy(alice, server, 10_000);
  const dir = await scratchDir();
  await run(server.options, "backup", dir);
  const all = (await Promise.all((await filesIn(dir)).map((path) => readFile(path, "utf8")))).join();
  expect([all.includes(alice.pubkey), all.includes(server.wallet.secret)]).toEqual([true, false]);
});

test("copies only what is new, drops what is gone, and survives an interrupted run and deletes during one", async () => {
  const server = await startSepal({}, { sweep: 50 });
  const dir = await scratchDir();
  for (const text of ["stays", "goes"]) await alice.keep(server, text);
  await backUp(server.core, dir, FULL, noProgress);
  await alice.delete(server, sha256("goes"));
  await alice.keep(server, "new");

  const { store } = server.core;
  const open = store.open.bind(store);
  const opens = vi.spyOn(store, "open").mockRejectedValueOnce(new Error("interrupted"));
  await expect(backUp(server.core, dir, FULL, noProgress)).rejects.toThrow("interrupted");
  const target = await emptyTarget();
  await run(target, "restore", dir);
  expect(await storedOnDisk(target.dataDir)).toEqual(["stays", "goes"].map(sha256).sort());

  opens.mockImplementationOnce(async (hash) => {
    await alice.delete(server, hash);
    await new Promise((resolve) => setTimeout(resolve, 300));
    return open(hash);
  });
  expect(await backUp(server.core, dir, FULL, noProgress)).toEqual({ copied: 1, present: 1, broken: 0 });
  expect(await storedOnDisk(dir)).toEqual(["stays", "new"].map(sha256).sort());
  await expect.poll(server.stored).toEqual([sha256("stays")]);
});

test("restores only the catalogue over the store that it describes", async () => {
  const server = await startSepal();
  const dir = await scratchDir();
  await alice.keep(server, "in place");
  await run(server.options, "backup", dir, "--catalogue-only");
  await server.close();
  expect(await storedOnDisk(dir)).toEqual([]);

  const target = { dataDir: server.options.dataDir, databaseUrl: await newDatabase() };
  expect((await run(target, "restore", dir)).stderr).toMatch(/only the catalogue/);
  expect((await run(await emptyTarget(), "restore", dir, "--catalogue-only")).stderr).toMatch(
    /not the store/,
  );
  expect((await run(target, "restore", dir, "--catalogue-only")).code).toBe(0);
  expect(String(await (await startSepal(target)).bytes(sha256("in place")))).toBe("in place");
});

test("refuses what is in use, foreign, newer or damaged, and restores around a damaged blob", async () => {
  const server = await startSepal();
  const dir = await scratchDir();
  for (const text of ["good", "bad"]) await alice.keep(server, text);
  await backUp(server.core, dir, FULL, noProgress);
  expect((await run(server.options, "restore", dir)).stderr).toMatch(/database is not empty/);
  expect((await run({ ...server.options, databaseUrl: await newDatabase() }, "restore", dir)).stderr).toMatch(
    /blobs is not empty/,
  );
  await expect(backUp((await startSepal()).core, dir, FULL, noProgress)).rejects.toThrow(
    /other than this server's backup/,
  );

  const bad = sha256("bad");
  await writeFile(join(dir, "blobs", bad.slice(0, 2), bad), "bod");
  const target = await emptyTarget();
  expect(await run(target, "restore", dir)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining(`damaged ${bad}`),
  });
  const restored = await startSepal(target);
  expect([await restored.status(sha256("good")), await restored.status(bad)]).toEqual([200, 404]);

  const manifest = JSON.parse(await readFile(join(dir, "backup.json")));
  await appendFile(join(dir, manifest.catalogue, "ownerships.jsonl"), "{}\n");
  expect((await run(await emptyTarget(), "restore", dir)).stderr).toMatch(
    /ownerships\.jsonl is missing or damaged/,
  );
  await writeFile(join(dir, "backup.json"), JSON.stringify({ ...manifest, schema: 999 }));
  expect((await run(await emptyTarget(), "restore", dir)).stderr).toMatch(/newer Sepal/);
});

test("never prunes a live data folder or a newer backup, and mends a backup's damage when asked", async () => {
  const server = await startSepal();
  const [older, newer, target] = [await scratchDir(), await scratchDir(), await emptyTarget()];
  const { sha256: hash } = await alice.keep(server, "first");
  await backUp(server.core, older, FULL, noProgress);
  await alice.keep(server, "second");
  await backUp(server.core, newer, FULL, noProgress);

  await run(target, "restore", older);
  await writeFile(join(target.dataDir, "blobs/sepal-id"), `restoring ${await server.core.store.readId()}`);
  expect((await run(target, "restore", older)).code, "a restore that was cut off at its last step").toBe(0);
  const { core } = await startSepal(target);
  await expect(backUp(core, server.options.dataDir, FULL, noProgress)).rejects.toThrow(
    /other than this server's backup/,
  );
  await expect(backUp(core, newer, FULL, noProgress)).rejects.toThrow(/is newer than/);
  expect([await server.stored(), await storedOnDisk(newer)]).toEqual(
    Array(2).fill(["first", "second"].map(sha256).sort()),
  );

  await writeFile(join(older, "blobs", hash.slice(0, 2), hash), "furst");
  expect(await backUp(core, older, { ...FULL, rehash: true }, noProgress)).toEqual({
    copied: 1,
    present: 0,
    broken: 0,
  });
});
