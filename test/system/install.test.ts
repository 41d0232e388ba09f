import { chmod, mkdir, readFile, symlink, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { noise } from "../support/fixtures.ts";
import { copyOfProject, doesTheMainJob, install, run } from "../support/install.ts";
import { alice, bob } from "../support/person.ts";
import { spawnSepal } from "../support/process.ts";
import { freePort, ROOT, sha256 } from "../support/scratch.ts";
import { verdict } from "../support/sepal.ts";

const HOST_PACKAGES = ["express@5", "@types/express@5", "hono@4", "@hono/node-server@2", "@types/node@20"];

/** Each TypeScript block of the library's manual, as it is written, under the name in its first line. */
async function runsTheManualsExamples(dir) {
  const manual = await readFile(join(dir, "node_modules/sepal/docs/library.md"), "utf8");
  const examples = [...manual.matchAll(/```ts\n(\/\/ (\S+)\n.*?)```/gs)];
  expect(examples.map(([, , name]) => name)).toEqual(["express.ts", "hono.ts", "app.test.ts"]);
  for (const [, text, name] of examples) await writeFile(join(dir, name), text);
  const strictly = "--strict --module nodenext --target es2022 --types node".split(" ");
  await run(dir, join(ROOT, "node_modules/.bin/tsc"), ...strictly, ...examples.map(([, , name]) => name));
  expect((await run(dir, process.execPath, "--test", "app.test.js")).stdout).toMatch(/pass 1\n/);

  for (const program of ["express.js", "hono.js"]) {
    const origin = `http://127.0.0.1:${await freePort()}`;
    const env = { PORT: new URL(origin).port, MEMBERS: alice.pubkey };
    const host = await spawnSepal([], { bin: join(dir, program), env });
    await expect.poll(async () => (await fetch(origin)).text()).toBe("Welcome to the club.");
    const [files, film] = [{ url: `${origin}/files` }, noise(20_000_000)];
    expect(await verdict(bob.upload(files, film))).toBe("403 Members only.");
    const { url } = await alice.publish(files, film, { "content-type": "application/json" });
    expect(sha256(Buffer.from(await (await fetch(url)).arrayBuffer()))).toBe(sha256(film));
    const head = async (url) => (await fetch(url, { method: "HEAD" })).status;
    expect([await head(url), await head(`${files.url}/${sha256("absent")}`)]).toEqual([200, 404]);
    expect(await (await fetch(files.url)).text()).toContain("<title>Sepal</title>");
    const said = expect.stringContaining(`${alice.pubkey} uploaded ${sha256(film)}`);
    expect(await host.stop()).toEqual({ code: 0, stdout: said, stderr: "" });
  }
}

test("a tarball from an upgraded clone holds no earlier build, and works with no scripts, as this user, an ordinary one and a library", async () => {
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

  const dir = await install(join(clone, filename), "--ignore-scripts", ...HOST_PACKAGES);
  if (process.getuid() === 0) {
    // First, while the package still lacks its library links, which this user may not add.
    await chmod(dir, 0o755);
    await run(dir, "chmod", "-R", "a-w", "node_modules");
    await doesTheMainJob(dir, { uid: 65_534, gid: 65_534 });
    await chmod(dir, 0o700);
  }
  await doesTheMainJob(dir);
  await runsTheManualsExamples(dir);
});
