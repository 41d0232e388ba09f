import { readFile, rm, writeFile } from "node:fs/promises";
import { join, relative } from "node:path";
import { expect, vi } from "vitest";
import { command } from "./command.ts";
import { environmentOf } from "./process.ts";
import { filesIn, newDatabase, scratchDir } from "./scratch.ts";
import { startSepal } from "./sepal.ts";

export const run = (options, ...args) => command(args, { env: environmentOf(options) });

export const emptyTarget = async () => ({ dataDir: await scratchDir(), databaseUrl: await newDatabase() });

export const blobName = (hash) => `blobs/${hash.slice(0, 2)}/${hash}`;

/** A place for a backup, with ways to look into it and to harm it. `options` are what it takes to reach it. */
export function backupAt(location, options, files) {
  const sepal = ({ options: own }, name, ...flags) => run({ ...own, ...options }, name, location, ...flags);
  return {
    ...files,
    location,
    options,
    sepal,
    blobs: async () =>
      (await files.names()).flatMap((name) => /^blobs\/..\/(.+)/.exec(name)?.[1] ?? []).sort(),
    newest: async () => JSON.parse(await files.read("backup.json")),
    /** `--list` and `--check` get none of the server's settings. */
    look: (flag) => sepal({}, "backup", flag),
    /** Adds a snapshot, and gives what the command said. */
    async add(server, ...flags) {
      const { code, stdout, stderr } = await sepal(server, "backup", ...flags);
      expect([code, stderr], stdout).toEqual([0, ""]);
      return stdout;
    },
    /** A new server with what the backup holds. */
    async restore(...flags) {
      const target = await emptyTarget();
      const { code, stdout, stderr } = await sepal({ options: target }, "restore", ...flags);
      expect([code, stderr], stdout).toEqual([0, ""]);
      return startSepal(target);
    },
  };
}

export async function backupFolder() {
  const dir = await scratchDir();
  return backupAt(
    dir,
    {},
    {
      names: async () => (await filesIn(dir)).map((path) => relative(dir, path)),
      read: (name) => readFile(join(dir, name)),
      write: (name, bytes) => writeFile(join(dir, name), bytes),
      remove: (name) => rm(join(dir, name)),
    },
  );
}

/** Does something on a day of a calendar that began 1,000 days ago. */
export async function onDay(days, work) {
  const { now } = Date;
  const clock = vi.spyOn(Date, "now").mockImplementation(() => now() + (days - 1000) * 86_400_000);
  return work().finally(() => clock.mockRestore());
}
