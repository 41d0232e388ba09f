import { execFile } from "node:child_process";
import { chmod, chown, cp, mkdir, symlink, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { tinyPng } from "../support/fixtures.ts";
import { requireProgram, sepal, serve } from "../support/process.ts";
import { ROOT, scratchDir } from "../support/scratch.ts";

const run = (cwd, program, ...args) => promisify(execFile)(program, args, { cwd, maxBuffer: 2 ** 26 });

/** The files that git would commit, in a folder of their own. */
async function copyOfProject() {
  const dir = await scratchDir();
  const { stdout } = await run(
    ROOT,
    requireProgram("git"),
    "ls-files",
    "-z",
    "--cached",
    "--others",
    "--exclude-standard",
  );
  for (const path of stdout.split("\0").filter(Boolean)) await cp(join(ROOT, path), join(dir, path));
  return dir;
}

async function install(spec, ...flags) {
  const dir = await scratchDir();
  await writeFile(join(dir, "package.json"), "{}");
  await run(dir, "npm", "install", "--engine-strict", "--prefer-offline", "--no-audit", ...flags, spec);
  return dir;
}

async function doesTheMainJob(installDir, user = {}) {
  const cwd = join(installDir, `home of ${user.uid ?? "me"}`);
  await mkdir(cwd, { mode: 0o700 });
  if (user.uid) await chown(cwd, user.uid, user.gid);
  const png = tinyPng();
  await writeFile(join(cwd, "photo.png"), png);
  const options = { cwd, bin: join(installDir, "node_modules/.bin/sepal"), ...user };
  const server = await serve(options);
  const { stdout: url } = await sepal(["upload", "photo.png", "--server", server.url], options);
  expect(Buffer.from(await (await fetch(url)).arrayBuffer())).toEqual(png);
  expect(await server.stop()).toMatchObject({ code: 0, stderr: "" });
}

test("a tarball from an upgraded clone holds no earlier build, and works with no scripts, as this user and an ordinary one", async () => {
  const clone = await copyOfProject();
  await symlink(join(ROOT, "node_modules"), join(clone, "node_modules"));
  await mkdir(join(clone, "dist"));
  await writeFile(join(clone, "dist/since-moved.js"), "");
  const [{ files, filename }] = JSON.parse((await run(clone, "npm", "pack", "--silent", "--json")).stdout);
  const paths = files.map(({ path }) => path);
  expect(paths).toEqual(
    expect.arrayContaining([
      "dist/index.js",
      "dist/web/app.js",
      "node_modules/@aws-sdk/client-s3/package.json",
    ]),
  );
  expect(paths).not.toContain("dist/since-moved.js");

  const dir = await install(join(clone, filename), "--ignore-scripts");
  if (process.getuid() === 0) {
    // First, while the package still lacks its library links, which this user may not add.
    await chmod(dir, 0o755);
    await run(dir, "chmod", "-R", "a-w", "node_modules");
    await doesTheMainJob(dir, { uid: 65_534, gid: 65_534 });
    await chmod(dir, 0o700);
  }
  await doesTheMainJob(dir);
  const exported = await run(
    dir,
    process.execPath,
    "-e",
    'import("sepal").then((m) => console.log(Object.keys(m).join()))',
  );
  expect(exported.stdout).toBe("createServer\n");
});

test("works when installed from a git URL", async () => {
  const repository = await copyOfProject();
  await run(repository, "git", "init", "--quiet");
  await run(repository, "git", "add", "--all");
  await run(
    repository,
    "git",
    "-c",
    "user.name=test",
    "-c",
    "user.email=test@example.com",
    "commit",
    "--quiet",
    "-m",
    "All",
  );
  await doesTheMainJob(await install(`git+file://${repository}`));
});
