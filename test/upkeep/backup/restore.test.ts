import { expect, test, vi } from "vitest";
import { NOT_BACKED_UP } from "../../../src/db/tables.ts";
import { DiskStore } from "../../../src/store/disk.ts";
import { backupFolder, blobName, emptyTarget, run } from "../../support/backup.ts";
import { command } from "../../support/command.ts";
import { photo, scene } from "../../support/images.ts";
import { admin, alice, bob } from "../../support/person.ts";
import { newDatabase, now, scratchDir, sha256 } from "../../support/scratch.ts";
import { startSepal, startSepalIn } from "../../support/sepal.ts";
import { buy, invoiceOf, startShop } from "../../support/wallet.ts";

async function everyTable({ sql }) {
  const tables =
    await sql`select tablename from pg_tables where schemaname = 'sepal' and tablename not in ${sql(NOT_BACKED_UP)}`;
  const dump = async ({ tablename }) => [
    tablename,
    (
      await sql`select to_jsonb(t) - 'collector_rests_until' - 'branch' - 'known_branches' as row from sepal.${sql(tablename)} t order by 1`
    ).map(({ row }) => row),
  ];
  return Object.fromEntries(await Promise.all(tables.map(dump)));
}

test("every row of every table, and every blob, comes back", async () => {
  const server = await startShop({ quota: "1GB" }, { sweep: 250 });
  await buy(alice, server, 10_000);
  await invoiceOf(bob, server, 10_000);
  await server.sql`update sepal.invoices set check_after = now() + interval '1 hour'`;
  await server.sql`insert into sepal.zap_claims values ('payment', 'request', ${admin.pubkey}, ${admin.pubkey}, 1000)`;
  await server.sql`insert into sepal.zap_cursors values ('wss://relay.example.com', ${admin.pubkey}, now(), now())`;
  await server.sql`insert into sepal.pull_cursors values (${alice.pubkey}, 'wss://relay.example.com/', now())`;
  await server.sql`insert into sepal.pulled_files values (${alice.pubkey}, ${sha256("a URL")})`;
  const { x } = await alice.posted(server, await photo(), {
    alt: 'Line\nbreak \u2028 "quote" \\ 📷',
    expiration: now() + 9999,
  });
  await bob.report(server, x);
  await alice.publish(server, await scene("kept"));
  await admin.call(server, "takedown", (await alice.publish(server, await scene("banned"))).sha256);
  await server.sql`insert into sepal.blocklist_entries values ('pdq', ${sha256("listed")}, 'a list')`;
  await bob.publish(server, await server.bytes(x));
  await bob.delete(server, x);
  await admin.call(server, "banevent", sha256("banned"));
  await admin.call(server, "blockip", "2001:db8::/32");
  await admin.call(server, "hideblob", (await alice.publish(server, "hidden")).sha256);
  await admin.call(server, "erasepubkey", sha256("a key"));
  await server.sql`insert into sepal.purges values (${x}, true, now())`;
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

test("restores only the catalogue over the store that it describes", async () => {
  const [server, backup] = [await startSepal(), await backupFolder()];
  await alice.publish(server, "in place");
  await backup.add(server, "--catalogue-only");
  await server.close();
  expect(await backup.blobs()).toEqual([]);

  const options = { dataDir: server.options.dataDir, databaseUrl: await newDatabase() };
  expect((await backup.sepal({ options }, "restore")).stderr).toMatch(/only the catalogue/);
  expect(
    (await backup.sepal({ options: await emptyTarget() }, "restore", "--catalogue-only")).stderr,
  ).toMatch(/not the store/);
  expect((await backup.sepal({ options }, "restore", "--catalogue-only")).code).toBe(0);
  const restored = await startSepal(options);
  expect(String(await restored.bytes(sha256("in place")))).toBe("in place");

  await backup.add(restored);
  expect((await backup.sepal(restored, "backup", "--catalogue-only")).stderr).toMatch(/holds a full backup/);
});

test("a restored catalogue has nothing erased that has been uploaded again since its snapshot", async () => {
  const retention = "text/x-brief=1h";
  const [server, backup] = [await startSepal({ retention }, { sweep: 600_000 }), await backupFolder()];
  const texts = ["deleted", "expired", "past retention"];
  for (const text of texts)
    await alice.publish(server, text, text.startsWith("past") ? { "content-type": "text/x-brief" } : {});
  await alice.delete(server, sha256("deleted"));
  await server.sql`update sepal.ownerships set expires_at = now() where sha256 = ${sha256("expired")}`;
  await server.sql`update sepal.ownerships set renewed_at = now() - interval '2 hours'`;
  await server.sql`update sepal.instance set retention_changed_at = null`;
  await backup.add(server, "--catalogue-only");
  for (const text of texts) await bob.publish(server, text);
  await server.close();

  const options = { retention, dataDir: server.options.dataDir, databaseUrl: await newDatabase() };
  expect((await backup.sepal({ options }, "restore", "--catalogue-only")).code).toBe(0);
  const restored = await startSepal(options);
  expect([await restored.sql`select from sepal.blobs`, await restored.stored()]).toEqual([
    [],
    texts.map(sha256).sort(),
  ]);
  expect((await run(options, "recover", "--force")).stdout).toContain("Recovered 3 blobs");
});

test("refuses what is in use, newer or damaged, and restores around a damaged blob", async () => {
  const [server, backup] = [await startSepal(), await backupFolder()];
  for (const text of ["good", "bad"]) await alice.publish(server, text);
  await backup.add(server);
  const restoreInto = async (options) =>
    backup.sepal({ options: options ?? (await emptyTarget()) }, "restore");
  expect((await restoreInto(server.options)).stderr).toMatch(/database is not empty/);
  expect((await restoreInto({ ...server.options, databaseUrl: await newDatabase() })).stderr).toMatch(
    /blobs is not empty/,
  );

  const bad = sha256("bad");
  await backup.write(blobName(bad), "bod");
  const target = await emptyTarget();
  expect(await restoreInto(target)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining(`damaged ${bad}`),
  });
  const restored = await startSepal(target);
  expect([await restored.status(sha256("good")), await restored.status(bad)]).toEqual([200, 404]);

  const snapshot = await backup.newest();
  await backup.write(`${snapshot.catalogue}/ownerships.jsonl.gz`, "{}\n");
  expect((await restoreInto()).stderr).toMatch(/ownerships\.jsonl\.gz is damaged/);
  await backup.write("backup.json", JSON.stringify({ ...snapshot, schema: 999 }));
  expect((await restoreInto()).stderr).toMatch(/newer Sepal/);
});

test.each([
  ["a blob", "put", () => true],
  ["its last step", "writeId", (id) => !id.includes(" ")],
])(
  "no server starts on a restore that was cut off at %s, and it can be run again",
  async (_, step, isCut) => {
    const [server, backup, options] = [await startSepal(), await backupFolder(), await emptyTarget()];
    await alice.publish(server, "kept");
    await backup.add(server);
    const real = DiskStore.prototype[step];
    const spy = vi.spyOn(DiskStore.prototype, step).mockImplementation(async function (...args) {
      await real.apply(this, args);
      if (isCut(...args)) throw new Error("cut off");
    });
    expect((await backup.sepal({ options }, "restore").finally(() => spy.mockRestore())).stderr).toContain(
      "cut off",
    );
    await expect(startSepal(options)).rejects.toThrow("A restore has not finished");
    expect((await backup.sepal({ options }, "restore")).code).toBe(0);
    expect(String(await (await startSepal(options)).bytes(sha256("kept")))).toBe("kept");
  },
);

test("a takedown reaches the snapshots that hold a copy which had been deleted by then", async () => {
  const [server, backup, original] = [await startSepal(), await backupFolder(), await photo()];
  const copy = await alice.optimise(server, original);
  await backup.add(server);
  const { created } = await backup.newest();
  await alice.delete(server, copy.sha256);
  await expect.poll(server.stored).toEqual([]);
  await admin.call(server, "takedown", sha256(original));
  await backup.add(server);

  expect(await (await backup.restore("--at", created)).stored()).toEqual([]);
  expect((await backup.sepal(server, "restore", "--pubkey", alice.pubkey)).stdout).toContain(
    "Taken down or banned: 1",
  );
  expect(await server.status(copy.sha256)).toBe(404);
});

test("putting a key's files back leaves out what it had deleted before that snapshot, and what has expired", async () => {
  const [server, backup] = [await startSepal({}, { sweep: 600_000 }), await backupFolder()];
  for (const text of ["regretted", "wanted", "brief"]) await alice.publish(server, text);
  await backup.add(server);
  await alice.delete(server, sha256("regretted"));
  await server.sql`update sepal.ownerships set expires_at = now() where sha256 = ${sha256("brief")}`;
  await backup.add(server);
  for (const text of ["wanted", "brief"]) await alice.delete(server, sha256(text));
  await backup.add(server);
  await admin.call(server, "setquota", alice.pubkey, 1);

  for (let tries = 0; tries < 2; tries++) await backup.sepal(server, "restore", "--pubkey", alice.pubkey);
  expect((await alice.list(server)).map((blob) => blob.sha256)).toEqual([sha256("wanted")]);
  expect((await backup.sepal(server, "restore", "--pubkey", bob.pubkey)).stderr).toMatch(
    /no files in this backup/,
  );
});
