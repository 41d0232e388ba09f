import { execFile } from "node:child_process";
import { chown, cp, mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect } from "vitest";
import { tinyPng } from "./fixtures.ts";
import { requireProgram, sepal, serve } from "./process.ts";
import { ROOT, scratchDir, sha256 } from "./scratch.ts";

export const run = (cwd, program, ...args) => promisify(execFile)(program, args, { cwd, maxBuffer: 2 ** 26 });

/** The files that git would commit, in a folder of their own. */
export async function copyOfProject() {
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

export async function install(spec, ...flags) {
  const dir = await scratchDir();
  await writeFile(join(dir, "package.json"), '{ "type": "module" }');
  await run(dir, "npm", "install", "--engine-strict", "--prefer-offline", "--no-audit", ...flags, spec);
  return dir;
}

export async function doesTheMainJob(installDir, user = {}) {
  const cwd = join(installDir, `home of ${user.uid ?? "me"}`);
  await mkdir(cwd, { mode: 0o700 });
  if (user.uid) await chown(cwd, user.uid, user.gid);
  const png = tinyPng();
  await writeFile(join(cwd, "photo.png"), png);
  const options = { cwd, bin: join(installDir, "node_modules/.bin/sepal"), ...user };
  const server = await serve(options);
  const { stdout: url } = await sepal(["upload", "photo.png", "--server", server.url], options);
  expect(Buffer.from(await (await fetch(url)).arrayBuffer())).toEqual(png);
  expect((await fetch(`${server.url}/${sha256(png)}/photo.webp`)).headers.get("content-type")).toBe(
    "image/webp",
  );
  expect(server.output.stdout).toContain('"sandbox":"closed to files');
  expect(await server.stop()).toMatchObject({ code: 0, stderr: "" });
}
