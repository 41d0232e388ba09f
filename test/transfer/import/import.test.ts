import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import Database from "libsql";
import { npubEncode } from "nostr-tools/nip19";
import { expect, onTestFinished, test } from "vitest";
import { command } from "../../support/command.ts";
import { tinyPng } from "../../support/fixtures.ts";
import { admin, alice, bob } from "../../support/person.ts";
import { environmentOf } from "../../support/process.ts";
import { filesIn, folderWith, sha256 } from "../../support/scratch.ts";
import { startSepal } from "../../support/sepal.ts";

const fingerprint = async (dir) =>
  Promise.all((await filesIn(dir)).map(async (path) => [path, sha256(await readFile(path))]));
const importInto = (server, ...args) => command(["import", ...args], { env: environmentOf(server.options) });

test.each([
  [
    "v4",
    "create table blobs (sha256 text, type text, size integer, created integer); create table owners (id integer primary key, blob text, pubkey text)",
  ],
  [
    "v6",
    "create table blobs (sha256 text, type text, size integer, uploaded integer); create table owners (blob text, pubkey text)",
  ],
])(
  "imports blossom-server %s from its WAL, leaves it untouched, and reports what is wrong",
  async (version, schema) => {
    const png = tinyPng();
    const [photo, css, cut, gone] = [png, "a {}", "the whole", "gone"].map(sha256);
    const dir = await folderWith({
      [`blobs/${photo}.png`]: png,
      [`blobs/${css}`]: "a {}",
      [`blobs/${cut}.txt`]: "the",
      "blobs/.tmp/x": "x",
      "blobs/config.yml": "x",
    });
    const db = new Database(join(dir, "sqlite.db"));
    onTestFinished(() => void db.close());
    db.exec(`pragma journal_mode = wal; ${schema};
    insert into blobs values ('${photo}', null, 1, 1600000000), ('${css}', 'text/css; charset=utf-8', 1, 1500000000), ('${cut}', null, 1, 1), ('${gone}', null, 1, 1);
    insert into owners (blob, pubkey) values ('${photo}', '${alice.pubkey}'), ('${photo}', '${alice.pubkey}'), ('${photo}', '${bob.pubkey}'), ('${css}', 'anonymous')`);
    if (version === "v6")
      db.exec(
        `create table media_derivatives as select '${sha256("original")}' as original_sha256, '${photo}' as optimized_sha256`,
      );
    const before = await fingerprint(dir);

    const server = await startSepal({ quota: 0, types: ["video/*"] });
    const args = [join(dir, "blobs"), "--blossom-server", join(dir, "sqlite.db")];
    const { code, stdout } = await importInto(server, ...args);
    expect([code, stdout]).toEqual([
      1,
      expect.stringMatching(/Imported 2 files.*\nWith no owner.*: 1\..*\nProblems, listed above: 2/),
    ]);
    expect(stdout).toContain(`${cut}.txt: its bytes do not match its name.`);
    expect(stdout).toContain(`${gone}: the index has it, but there is no file.`);

    for (const person of [alice, bob])
      expect(await person.list(server)).toMatchObject([
        { sha256: photo, type: "image/png", uploaded: 1_600_000_000 },
      ]);
    expect(await server.bytes(`${photo}.png`)).toEqual(png);
    expect((await server.fetch(`/${css}`)).headers.get("content-type")).toBe("text/css; charset=utf-8");
    expect(await server.status(`nip96/${sha256("original")}`)).toBe(version === "v6" ? 200 : 404);
    expect((await importInto(server, ...args)).stdout).toContain(
      "Imported 0 files (0 bytes). Already here: 2.",
    );
    expect(await fingerprint(dir)).toEqual(before);
  },
);

test("imports haven, whose files may have a prefix", async () => {
  const event = {
    kind: 24_242,
    pubkey: alice.pubkey,
    created_at: 1_700_000_000,
    tags: [
      ["x", sha256("hers")],
      ["type", "text/markdown"],
    ],
    sig: "",
  };
  const dir = await folderWith({
    [`blossom${sha256("hers")}`]: "hers",
    "blossom.jsonl": `${JSON.stringify(event)}\r\n\r\n`,
  });
  const server = await startSepal();
  expect((await importInto(server, dir, "--haven", join(dir, "blossom.jsonl"))).code).toBe(0);
  expect(await alice.list(server)).toMatchObject([{ type: "text/markdown", uploaded: 1_700_000_000 }]);
});

test("imports sharded and plain folders with a CSV and an owner, obeying bans, after a dry run that stores nothing", async () => {
  const dir = await folderWith({
    [`ab/cd/${sha256("sharded")}`]: "sharded",
    [`a/b/${sha256("almond")}_1999999999.txt`]: "almond",
    "holiday/notes.css": "plain",
    "banned.txt": "banned",
    "quarantine/x": "x",
    "owners.csv": `hash,pubkey,type,time\n${sha256("sharded")},${alice.pubkey},text/markdown,2020-01-02 03:04:05\n`,
  });
  const server = await startSepal();
  await admin.call(server, "banevent", sha256("banned"));
  const args = [dir, "--csv", join(dir, "owners.csv"), "--owner", npubEncode(bob.pubkey)];

  const dry = await importInto(
    { options: { ...server.options, retention: "text/*=30d" } },
    ...args,
    "--dry-run",
  );
  expect(dry.stdout).toMatch(/^Would import 4 files.*\nSEPAL_RETENTION would then remove 1 upload\.\n$/);
  expect(await server.stored()).toEqual([]);

  expect((await importInto(server, ...args)).stdout).toMatch(/has been banned.*\nImported 3 files/);
  expect(await alice.list(server)).toMatchObject([{ sha256: sha256("sharded"), uploaded: 1_577_934_245 }]);
  expect((await bob.list(server)).map(({ type }) => type).sort()).toEqual(["text/css", "text/plain"]);
});

test("hands ownerless files to --owner on a second run, and hashes them again", async () => {
  const dir = await folderWith({ [sha256("one")]: "one", [sha256("two")]: "two" });
  const server = await startSepal();
  await importInto(server, dir);
  await writeFile(join(dir, sha256("two")), "rot");
  expect((await importInto(server, dir, "--owner", alice.pubkey)).stdout).toContain("do not match its name");
  await alice.delete(server, sha256("one"));
  expect(await server.status(sha256("one"))).toBe(404);
});
