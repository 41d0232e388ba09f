import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { command } from "../../support/command.ts";
import { admin, alice } from "../../support/person.ts";
import { environmentOf, sepal, serve } from "../../support/process.ts";
import { newBucket } from "../../support/s3.ts";
import { freePort, newDatabase, scratchDir } from "../../support/scratch.ts";
import { expectInForce, fill, observe } from "./contents.ts";
import { buildRelease, RELEASES } from "./release.ts";

const SET_UPS = {
  "a data folder": async () => ({}),
  "a database and a bucket": async () => ({
    databaseUrl: await newDatabase(),
    ...(await newBucket()).options,
  }),
};

const succeeds = { code: 0, stderr: "" };
const isClean = { ...succeeds, stdout: expect.stringMatching(/damaged: 0\. .* alone: 0\./) };

describe.each(Object.keys(RELEASES))("what Sepal %s stored", (version) => {
  const release = {};
  beforeAll(async () => {
    Object.assign(release, await buildRelease(version));
    return release.remove;
  }, 600_000);

  test.each(Object.keys(SET_UPS))("in %s opens whole, and so does its backup", async (setUp) => {
    // One port throughout, since replies hold URLs.
    const common = environmentOf({ port: await freePort(), admins: admin.pubkey });
    const today = { cwd: await scratchDir(), env: { ...common, ...environmentOf(await SET_UPS[setUp]()) } };
    const earlier = { ...today, bin: release.bin };
    const backup = join(await scratchDir(), "backup");

    const old = await serve(earlier);
    const contents = await fill(old);
    const before = await observe(old, contents);
    expect(await sepal(["backup", backup], earlier)).toMatchObject(succeeds);
    // Someone has installed the new version, and not yet stopped the old.
    expect(await command(["admin", "stats"], today)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("An older Sepal is still connected"),
    });
    expect(await observe(old, contents)).toEqual(before);
    await old.stop();

    const restored = { cwd: await scratchDir(), env: common };
    expect(await command(["restore", backup], restored)).toMatchObject(succeeds);
    for (const place of [restored, today]) {
      const server = await serve(place);
      // A later release may say more.
      expect(await observe(server, contents)).toMatchObject(before);
      await expectInForce(server, contents);
      expect(await command(["verify"], place)).toMatchObject(isClean);
      expect(await server.stop()).toMatchObject(succeeds);
    }

    // The folder carries on, and its first snapshot has what has been deleted since.
    const run = (...args) => command(args, today);
    const { created } = JSON.parse(readFileSync(join(backup, "backup.json")));
    expect(await run("backup", backup)).toMatchObject(succeeds);
    expect(await run("backup", backup, "--check")).toMatchObject({
      ...succeeds,
      stdout: expect.stringContaining("2 snapshots"),
    });
    expect(await run("restore", backup, "--pubkey", alice.pubkey, "--at", created)).toMatchObject({
      ...succeeds,
      stdout: expect.stringMatching(
        /Put back 1 file .*There already: 1. Expired: 0. Taken down or banned: 2/s,
      ),
    });
    expect((await sepal(["restore", backup], { bin: release.bin })).stderr).toContain(
      "made by a newer Sepal",
    );
    expect(await sepal(["serve"], earlier)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("last used by a newer Sepal"),
    });
  });
});
