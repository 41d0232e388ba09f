import { execFile } from "node:child_process";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { requireProgram } from "../../support/process.ts";
import { ROOT } from "../../support/scratch.ts";

/** The commit of each release whose data must still open. */
export const RELEASES = {
  "0.1.0": "c57124140d63aaf42b0de04392c58b1ffc1f29c9",
  "0.2.0": "01b164cf4d40012d5e386ca5d886dabf9a248a99",
};

const run = (cwd, program, ...args) => promisify(execFile)(program, args, { cwd, maxBuffer: 2 ** 26 });

/** Builds a release out of this repository's history, with the packages that it was released with. */
export async function buildRelease(version) {
  const [commit, git] = [RELEASES[version], requireProgram("git")];
  await run(ROOT, git, "cat-file", "-e", commit).catch(() => {
    throw new Error(`This test needs the history back to ${version}: git fetch --unshallow`);
  });
  const dir = await mkdtemp(join(tmpdir(), "sepal-release-"));
  await run(ROOT, git, "archive", "--output", join(dir, "source.tar"), commit);
  await run(dir, "tar", "-xf", "source.tar");
  await run(dir, "npm", "ci", "--prefer-offline", "--no-audit", "--omit=dev", "--ignore-scripts");
  // Its own build would also check the types and bundle the pages.
  await run(dir, join(ROOT, "node_modules/.bin/tsc"), "--noCheck", "--declaration", "false", "--types", "");
  return { bin: join(dir, "bin/sepal.js"), remove: () => rm(dir, { recursive: true }) };
}
