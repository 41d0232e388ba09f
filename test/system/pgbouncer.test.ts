import { chmod, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { connect } from "../../src/db/connection.ts";
import { reachDatabase } from "../../src/db/reach.ts";
import { command } from "../support/command.ts";
import { noise } from "../support/fixtures.ts";
import { databaseLink } from "../support/link.ts";
import { admin, alice } from "../support/person.ts";
import { environmentOf, makeCertificate, requireProgram, startProgram } from "../support/process.ts";
import { freePort, newDatabase, scratchDir } from "../support/scratch.ts";
import { startSepal } from "../support/sepal.ts";

/** PgBouncer in transaction mode, which takes only clients that use TLS, and gives each transaction another connection. */
async function behindPgBouncer(databaseUrl) {
  const [dir, port, link] = [await scratchDir(), await freePort(), await databaseLink(databaseUrl)];
  makeCertificate(dir);
  const settings = {
    listen_addr: "127.0.0.1",
    listen_port: port,
    unix_socket_dir: "",
    auth_type: "any",
    pool_mode: "transaction",
    server_round_robin: 1,
    client_tls_sslmode: "require",
    client_tls_key_file: "privkey.pem",
    client_tls_cert_file: "fullchain.pem",
  };
  const lines = Object.entries(settings).map(([name, value]) => `${name} = ${value}`);
  const target = `host=127.0.0.1 port=${link.port} user=sepal dbname=${databaseUrl.split("/").at(-1)}`;
  await writeFile(
    join(dir, "pgbouncer.ini"),
    `[databases]\npooled = ${target}\n[pgbouncer]\n${lines.join("\n")}\n`,
  );
  for (const name of ["", "privkey.pem"]) await chmod(join(dir, name), 0o755);
  // It refuses to run as root.
  startProgram(requireProgram("pgbouncer"), ["pgbouncer.ini"], { cwd: dir, uid: process.getuid() || 65_534 });
  const url = `postgres://sepal@127.0.0.1:${port}/pooled`;
  await expect.poll(() => reachDatabase(`${url}?sslmode=require`)).toBeDefined();
  return url;
}

test.each(["?prepare=false", ""])(
  "works through PgBouncer with %j in the URL, by TLS unasked, and one backup follows another",
  async (query) => {
    const direct = await newDatabase();
    const databaseUrl = (await behindPgBouncer(direct)) + query;
    const first = await startSepal({ databaseUrl });
    const second = await startSepal(first.options);
    const kept = await Promise.all(
      Array.from({ length: 24 }, (_, i) => alice.keep(i % 2 ? first : second, noise())),
    );
    expect(await Promise.all(kept.map(({ sha256 }) => second.status(sha256)))).toEqual(kept.map(() => 200));
    await admin.call(first, "banevent", kept[0].sha256);
    expect(await second.status(kept[0].sha256)).toBe(404);

    const dir = await scratchDir();
    for (const _ of [1, 2, 3]) {
      expect(await command(["backup", dir], { env: environmentOf(first.options) })).toMatchObject({
        code: 0,
        stdout: expect.stringContaining("23 blobs"),
      });
    }
    const sql = connect({ url: direct });
    onTestFinished(() => sql.end());
    const locks = () =>
      sql`select from pg_locks l join pg_database d on d.oid = l.database where locktype = 'advisory' and datname = current_database()`;
    await expect.poll(locks).toEqual([]);
    expect([...first.logLines, ...second.logLines].filter((line) => /"(warn|error)"/.test(line))).toEqual([]);
  },
);

test("queries that crowd a connection to PgBouncer each get their own answer", async () => {
  const address = await reachDatabase(await behindPgBouncer(await newDatabase()));
  const sql = connect(address, { max: 2, query_timeout: 20 });
  onTestFinished(() => sql.end({ timeout: 0 }));
  const words = Array.from({ length: 300 }, (_, i) => `word ${i}`);
  const answers = await Promise.all(words.map((word) => sql`select ${word} as word`));
  expect(answers.map(([{ word }]) => word)).toEqual(words);
});
