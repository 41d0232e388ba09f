import { readdir } from "node:fs/promises";
import { expect, test } from "vitest";
import { command } from "../../support/command.ts";
import { noise, tinyPng } from "../../support/fixtures.ts";
import { photo } from "../../support/images.ts";
import { startOrigin } from "../../support/origin.ts";
import { alice } from "../../support/person.ts";
import { spawnSepal } from "../../support/process.ts";
import { folderWith, freePort, scratchDir, sha256 } from "../../support/scratch.ts";
import { startSepal } from "../../support/sepal.ts";

const env = alice.env;
const flags = (servers) => servers.flatMap(({ url }) => ["--server", url]);
const writesTo = ({ logLines }) =>
  logLines
    .map((line) => JSON.parse(line))
    .flatMap(({ method, path, status }) => (method === "PUT" ? `${path} ${status}` : []));

async function upload(bytes, servers, ...args) {
  const cwd = await folderWith({ file: bytes });
  return command(["upload", "file", ...flags(servers), ...args], { cwd, env });
}

test("a file goes up once and is mirrored, or uploaded where that fails, and citations name the others", async () => {
  const servers = [await startSepal(), await startSepal({ fetchAllow: ["loopback"] }), await startSepal()];
  const file = noise();
  const urls = servers.map(({ url }) => `${url}/${sha256(file)}.bin`);
  const { code, stdout } = await upload(file, [...servers, servers[0]], "--format", "imeta");
  expect([code, JSON.parse(stdout).filter((field) => /^(url|fallback) /.test(field))]).toEqual([
    0,
    [`url ${urls[0]}`, `fallback ${urls[1]}`, `fallback ${urls[2]}`],
  ]);
  await expect
    .poll(() => servers.map(writesTo))
    .toEqual([["/upload 201"], ["/mirror 201"], ["/mirror 403", "/upload 201"]]);
  expect((await upload(file, servers, "--format", "uri")).stdout).toContain(
    `?${servers.map(({ url }) => `xs=${url}`).join("&")}&as=`,
  );

  expect(
    JSON.parse((await command(["list", "--json", ...flags(servers)], { env })).stdout).map(({ url }) => url),
  ).toEqual(urls);
  await command(["delete", urls[0], ...flags(servers)], { env });
  expect(await Promise.all(servers.map((server) => server.status(sha256(file))))).toEqual([404, 404, 404]);
});

test("the others get the optimised copy, and never the original", async () => {
  const [first, second] = [await startSepal(), await startSepal({ imageMaxSide: 64 })];
  const original = await photo();
  const { sha256: hash } = JSON.parse(
    (await upload(original, [first, second], "--optimise", "--format", "json")).stdout,
  );
  expect(hash).not.toBe(sha256(original));
  expect((await alice.list(second)).map((blob) => blob.sha256)).toEqual([hash]);
});

test("a server that is down or refuses is left out of the citation, and the command fails", async () => {
  const [down, full, well] = [
    { url: `http://127.0.0.1:${await freePort()}` },
    await startSepal({ quota: 0, fetchAllow: ["loopback"] }),
    await startSepal(),
  ];
  const { code, stdout, stderr } = await upload(noise(), [down, well, full], "--format", "event");
  expect([code, JSON.parse(stdout).tags.filter(([name]) => /url|fallback/.test(name))]).toEqual([
    1,
    [["url", expect.stringContaining(well.url)]],
  ]);
  expect(stderr).toMatch(
    new RegExp(`^file: Cannot reach ${down.url}.*\nfile: ${full.url} answered 413.*\n$`),
  );
});

test("reads standard input, tells its type, and leaves no copy behind, even after Ctrl-C", async () => {
  const [server, TMPDIR, png] = [await startSepal({ types: ["image/*"] }), await scratchDir(), tinyPng()];
  const start = () => spawnSepal(["upload", "-", "--server", server.url], { env: { ...env, TMPDIR } });
  const [whole, empty, cut] = [await start(), await start(), await start()];
  whole.child.stdin.end(png);
  empty.child.stdin.end();
  expect(await whole.exited).toMatchObject({ code: 0, stdout: `${server.url}/${sha256(png)}.png\n` });
  expect(await empty.exited).toMatchObject({
    code: 1,
    stderr: "standard input: It was empty.\n",
  });
  cut.child.stdin.write(png);
  await expect.poll(() => readdir(TMPDIR, { recursive: true })).toHaveLength(2);
  await cut.stop("SIGINT");
  expect(await readdir(TMPDIR)).toEqual([]);
});

test("an original that one server publishes with its location is not copied to the next", async () => {
  const [original, careful] = [await photo(), await startSepal()];
  const descriptor = {
    url: "http://127.0.0.1/file",
    sha256: sha256(original),
    size: original.length,
    type: "image/jpeg",
  };
  const careless = await startOrigin({ "/media": JSON.stringify(descriptor) });
  const { code, stdout, stderr } = await upload(original, [careless, careful], "--optimise");
  expect([code, stdout, await careful.status(sha256(original))]).toEqual([
    1,
    expect.stringContaining(careful.url),
    404,
  ]);
  expect(stderr).toContain(`${careless.url} has published it as it is, with the place where it was taken`);
});
