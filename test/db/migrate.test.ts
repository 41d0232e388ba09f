import { execFileSync } from "node:child_process";
import { cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { connect } from "../../src/db/connection.ts";
import { migrate, migrateTo, underMigrationLock } from "../../src/db/migrate.ts";
import { noise } from "../support/fixtures.ts";
import { bob } from "../support/person.ts";
import { newDatabase, ROOT, scratchDir } from "../support/scratch.ts";
import { startSepal } from "../support/sepal.ts";

test("migrates once when several nodes start together", async () => {
  const url = await newDatabase();
  await Promise.all([1, 2, 3, 4].map(() => migrate({ url })));
  const { sql } = await startSepal({ databaseUrl: url });
  const files = readdirSync(join(ROOT, "drizzle")).filter((name) => name.endsWith(".sql"));
  expect(await sql`select from sepal.migrations`).toHaveLength(files.length);
  expect(await sql`select from sepal.instance`).toHaveLength(1);
});

test.each(["sepal", "sepal, schema 2"])(
  "migrates nothing while a node called %j is connected",
  async (name) => {
    const url = await newDatabase();
    await underMigrationLock({ url }, (tx) => migrateTo(tx, 2));
    const older = connect({ url }, { connection: { application_name: name } });
    await older`select 1`;
    await expect(startSepal({ databaseUrl: url })).rejects.toThrow(
      /older Sepal is still connected .* Stop it first/,
    );
    expect(await older`select from sepal.migrations`).toHaveLength(2);

    await older.end();
    await Promise.all([1, 2, 3].map(() => migrate({ url })));
    await bob.publish(await startSepal({ databaseUrl: url }), noise());
  },
);

test("refuses a database from a newer Sepal", async () => {
  const server = await startSepal();
  await server.sql`insert into sepal.migrations values (1000, 'from the future')`;
  await expect(startSepal(server.options)).rejects.toThrow(/newer Sepal/);
});

test("the migrations are up to date with the schema", async () => {
  const cwd = await scratchDir();
  cpSync(join(ROOT, "drizzle"), join(cwd, "drizzle"), { recursive: true });
  const flags = [
    "--dialect",
    "postgresql",
    "--casing",
    "snake_case",
    "--schema",
    join(ROOT, "src/db/schema.ts"),
  ];
  const said = execFileSync(join(ROOT, "node_modules/.bin/drizzle-kit"), ["generate", ...flags], {
    cwd,
    encoding: "utf8",
  });
  expect(said).toContain("No schema changes");
});

test("keeps each event of schema 1's reports once, gives their room back, and drops empty accounts", async () => {
  const url = await newDatabase();
  const content = `NUL \0, half \ud800, "id":"${"0".repeat(64)}" ${noise(25_000).toString("hex")}`;
  const event = bob.sign({ kind: 1984, content });
  const inDatabase = (work) => underMigrationLock({ url }, work);
  await inDatabase(async (tx) => {
    await migrateTo(tx, 1);
    await tx`insert into sepal.blobs (sha256, size, type, state) select n, 1, 'text/plain', 'stored' from generate_series(1, 100) n`;
    await tx`insert into sepal.ownerships (sha256, pubkey) select sha256, 'owner' from sepal.blobs`;
    await tx`insert into sepal.accounts (pubkey, files, status) values ('owner', 100, null), ('gone', 0, null), ('bad', 0, 'banned')`;
    await tx`insert into sepal.daily_totals values ('2026-01-01', 70, 70, 70), ('2026-01-02', 30, 30, 30)`;
    await tx`
      insert into sepal.reports (sha256, reporter, content, event, is_open)
      select sha256, ${bob.pubkey}, ${content.slice(14)}, ${JSON.stringify(event)}, sha256 <> '1' from sepal.blobs`;
  });
  await migrate({ url });
  const [after] = await inDatabase(
    (tx) => tx`select (select json_agg(e) from sepal.report_events e) as events,
      (select count(*)::int from sepal.reports where event_id = ${event.id} and is_open) as open,
      pg_total_relation_size('sepal.reports') < 500000 as small,
      array(select pubkey from sepal.accounts order by 1)::text as accounts,
      (select sum(ownerships)::int from sepal.daily_totals) as ownerships`,
  );
  expect(after).toMatchObject({
    events: [{ id: event.id, event: JSON.stringify(event), content: content.slice(14, 1014) }],
    open: 99,
    small: true,
    accounts: "{bad,owner}",
    ownerships: 100,
  });
});

test("finds schema 2's shared variants and their parents, and takes off labels whose owners have left", async () => {
  const url = await newDatabase();
  const inDatabase = (work) => underMigrationLock({ url }, work);
  await inDatabase(async (tx) => {
    await migrateTo(tx, 2);
    await tx.unsafe(`
      insert into sepal.blobs (sha256, size, type) select unnest('{raw,clean,other,thumb,black,small,text}'::text[]), 1, 'video/mp4';
      insert into sepal.ownerships (sha256, pubkey, type)
        values ('raw', 'a', 'video/mp4'), ('text', 'a', 'application/octet-stream'), ('text', 'b', 'text/plain');
      insert into sepal.optimisations values ('raw', 'remux', 'clean');
      insert into sepal.variants values ('raw', 'thumb', 'thumb'), ('clean', 'thumb', 'thumb'), ('raw', 'poster', 'black'),
        ('other', 'poster', 'black'), ('raw', 'black/32x32.jpeg', 'small'), ('other', 'black/32x32.jpeg', 'small')`);
  });
  await migrate({ url });
  const [after] = await inDatabase(
    (tx) => tx`select array(select sha256 from sepal.blobs where is_shared)::text as shared,
      array(select distinct result || '<' || parent from sepal.variants order by 1)::text as parents,
      array(select sha256 || ' ' || type from sepal.blobs where type <> 'video/mp4')::text as relabelled`,
  );
  expect(after).toEqual({
    shared: "{black}",
    parents: "{black<other,black<raw,small<black,thumb<clean,thumb<raw}",
    relabelled: '{"text text/plain"}',
  });
});

test("leaves the owned images and videos of earlier schemas to be hashed", async () => {
  const url = await newDatabase();
  const inDatabase = (work) => underMigrationLock({ url }, work);
  await inDatabase(async (tx) => {
    await migrateTo(tx, 6);
    await tx.unsafe(`
      insert into sepal.blobs (sha256, size, type) values ('photo', 1, 'image/png'), ('film', 1, 'video/mp4'), ('thumb', 1, 'image/webp'), ('text', 1, 'text/plain');
      insert into sepal.ownerships (sha256, pubkey) select unnest('{photo,film,text}'::text[]), 'a'`);
  });
  await migrate({ url });
  const waiting = await inDatabase(
    (tx) => tx`select sha256 from sepal.pictures where hash_after <= now() order by 1`,
  );
  expect(waiting.map(({ sha256 }) => sha256)).toEqual(["film", "photo"]);
});

test("leaves schema 13's videos to be hashed again, and keeps its bans and its images' hashes", async () => {
  const url = await newDatabase();
  const inDatabase = (work) => underMigrationLock({ url }, work);
  await inDatabase(async (tx) => {
    await migrateTo(tx, 13);
    await tx.unsafe(`
      insert into sepal.blobs (sha256, size, type) values ('photo', 1, 'image/png'), ('film', 1, 'video/mp4'), ('fade', 1, 'video/mp4');
      insert into sepal.ownerships (sha256, pubkey) select sha256, 'a' from sepal.blobs;
      insert into sepal.pictures (sha256, hashes) values ('photo', 'x'), ('film', 'x');
      insert into sepal.hash_bans (sha256, takedown, picture) values ('bad', 'bad', 'x')`);
  });
  await migrate({ url });
  const [after] = await inDatabase(
    (tx) => tx`select (select count(picture)::int from sepal.hash_bans) as bans,
      array(select sha256 from sepal.pictures where hashes is null and hash_after <= now() order by 1)::text as waiting`,
  );
  expect(after).toEqual({ bans: 1, waiting: "{fade,film}" });
});

test("counts what schema 12's accounts own, and asks again about the invoices that it had closed", async () => {
  const url = await newDatabase();
  const inDatabase = (work) => underMigrationLock({ url }, work);
  await inDatabase(async (tx) => {
    await migrateTo(tx, 12);
    await tx.unsafe(`
      insert into sepal.accounts (pubkey, used, files) values ('a', 70, 1), ('b', 100, 2);
      insert into sepal.daily_totals (day, uploads, blobs, bytes) values ('2026-01-01', 2, 1, 70), ('2026-01-02', 1, 1, 30);
      insert into sepal.invoices (payment_hash, pubkey, msats, bytes, seconds, base, text, held, held_until, expires_at, check_after)
        values ('closed', 'a', 1, 1, 1, 0, '', 0, now(), now(), null)`);
  });
  await migrate({ url });
  const [after] = await inDatabase(
    (
      tx,
    ) => tx`select (select sum(owned)::int from sepal.daily_totals) as owned, answer, check_after <= now() as due
      from sepal.invoices`,
  );
  expect(after).toEqual({ owned: 170, answer: "unpaid", due: true });
});
