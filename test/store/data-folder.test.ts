import { chmod, readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { command } from "../support/command.ts";
import { noise } from "../support/fixtures.ts";
import { alice } from "../support/person.ts";
import { environmentOf } from "../support/process.ts";
import { scratchDir } from "../support/scratch.ts";
import { startSepal } from "../support/sepal.ts";

async function openFolder() {
  const dir = await scratchDir();
  await chmod(dir, 0o755);
  return dir;
}

/** The names in a folder that other users could read. */
async function openIn(dir) {
  const names = await readdir(dir);
  const modes = await Promise.all(names.map(async (name) => (await stat(join(dir, name))).mode));
  return names.filter((_, index) => modes[index] & 0o077);
}

test("what is kept in a data folder or a backup is private, though the folder itself is not", async () => {
  const [dataDir, backup] = [await openFolder(), await openFolder()];
  const server = await startSepal({ dataDir });
  await alice.part(server, noise(), 0, 100);
  const env = environmentOf({ dataDir, databaseUrl: server.options.databaseUrl });
  const check = async () => {
    expect(await command(["backup", backup], { env })).toMatchObject({ code: 0 });
    expect([await openIn(dataDir), await openIn(backup)]).toEqual([[], ["backup.json"]]);
  };
  await check();

  // As an earlier release left them.
  for (const dir of [dataDir, backup])
    for (const name of await readdir(dir)) await chmod(join(dir, name), 0o755);
  await check();
  expect((await stat(dataDir)).mode & 0o777).toBe(0o755);
});
