import { join } from "node:path";
import { expect, test } from "vitest";
import { choose, looksRight, openPage, press, signInAs } from "../support/browser.ts";
import { noise, padded } from "../support/fixtures.ts";
import { gate } from "../support/gate.ts";
import { photo } from "../support/images.ts";
import { droppingLink } from "../support/link.ts";
import { startNginx } from "../support/nginx.ts";
import { startOrigin } from "../support/origin.ts";
import { alice } from "../support/person.ts";
import { environmentOf, sepal, serve } from "../support/process.ts";
import { newBucket } from "../support/s3.ts";
import { folderWith, freePort, newDatabase, scratchDir, sha256 } from "../support/scratch.ts";
import { json, startSepal } from "../support/sepal.ts";

const MiB = 2 ** 20;

const saved = async (name, bytes) => join(await folderWith({ [name]: bytes }), name);

/** nginx as it comes, with its limit of 1 MB for a body, behind a link that drops after every 5 MiB. */
async function behindBadNetwork(server, settings = "") {
  const port = await freePort();
  const location = `proxy_pass ${server.url}; proxy_set_header Host $http_host; ${settings}`;
  await startNginx(await scratchDir(), `server { listen 127.0.0.1:${port}; location / { ${location} } }`);
  await expect.poll(async () => (await fetch(`http://127.0.0.1:${port}/health`)).status).toBe(200);
  return droppingLink({ url: `http://127.0.0.1:${port}` }, 5 * MiB);
}

test("takes nostube's requests from Chromium, on another origin", async () => {
  const server = await startSepal();
  const file = noise(35 * MiB);
  const app = await startOrigin({ "/": "<title>An app</title>", "/film": file });
  const page = await openPage();
  await page.goto(app.url);

  const seen = await page.evaluate(
    async ({ url, hash, authorization }) => {
      const film = await (await fetch("/film")).blob();
      const allow = (await fetch(`${url}/upload`, { method: "OPTIONS" })).headers.get("allow");
      const size = 10 * 2 ** 20;
      const part = (index) =>
        fetch(`${url}/upload`, {
          method: "PATCH",
          body: film.slice(index * size, (index + 1) * size),
          headers: {
            authorization,
            "content-type": "application/octet-stream",
            "x-sha-256": hash,
            "upload-type": "video/mp4",
            "upload-length": film.size,
            "upload-offset": index * size,
          },
        });
      const replies = [...(await Promise.all([part(0), part(1)])), await part(2), await part(3)];
      return { allow, statuses: replies.map(({ status }) => status), descriptor: await replies[3].json() };
    },
    { url: server.url, hash: sha256(file), authorization: alice.token("upload", sha256(file)) },
  );
  expect(seen).toMatchObject({
    allow: expect.stringContaining("PATCH"),
    statuses: [204, 204, 204, 200],
    descriptor: { sha256: sha256(file), type: "video/mp4" },
  });
});

test.each(["disk", "S3"])("an upload on %s goes on after kill -9, at any worker", async (store) => {
  const bucket = store === "S3" ? (await newBucket()).options : {};
  const settings = { ...bucket, dataDir: await scratchDir(), databaseUrl: await newDatabase() };
  const first = await serve({ env: environmentOf(settings) });
  const file = noise(8 * MiB);
  await alice.part(first, file, 0, 4 * MiB);
  await first.stop("SIGKILL");

  const second = await serve({ env: environmentOf({ ...settings, workers: 2 }) });
  const replies = await Promise.all(
    [4, 5, 6, 7].map((start) => alice.part(second, file, start * MiB, (start + 1) * MiB)),
  );
  expect(replies.map(({ status }) => status).sort()).toEqual([200, 204, 204, 204]);
  expect(await alice.list(second)).toMatchObject([{ sha256: sha256(file) }]);
});

test("sepal upload gets through nginx's body limit and a link that keeps dropping", async () => {
  const server = await startSepal();
  const link = await behindBadNetwork(server);
  const file = noise(30 * MiB);
  const { code, stdout } = await sepal(["upload", await saved("film", file), "--server", link.url]);
  expect([code, stdout]).toEqual([0, `${link.url}/${sha256(file)}.bin\n`]);
  expect(link.counts.drops).toBeGreaterThan(5);
  expect(link.counts.sent).toBeLessThan(2 * file.length);
});

test("sepal upload gets its descriptor when finishing takes longer than nginx waits", async () => {
  const server = await startSepal();
  const link = await behindBadNetwork(server, "proxy_read_timeout 2s;");
  const [file, held] = [noise(2 * MiB), gate()];
  const { parts } = server.core.store;
  parts.open = held.before(parts.open.bind(parts));
  const uploading = sepal(["upload", await saved("film", file), "--server", link.url]);
  await expect.poll(() => server.logLines.join()).toContain("The connection ended before the reply");
  held.open();
  expect(await uploading).toMatchObject({ code: 0, stdout: expect.stringContaining(sha256(file)) });
});

test("the page gets through them too, with the file's name and alt text, and without its location", async () => {
  const server = await startSepal();
  const link = await behindBadNetwork(server);
  const page = await openPage();
  await signInAs(page, alice, link.url);
  await page.getByLabel("Alt text").fill("Åland, 夏");
  await choose(page, await saved("été.jpg", padded(await photo(), noise(20 * MiB))));
  const url = await page.getByRole("textbox", { name: "été.jpg" }).inputValue({ timeout: 120_000 });
  expect((await server.bytes(new URL(url).pathname)).includes("Secret")).toBe(false);
  const { files } = await json(alice.signedFetch(server, "GET", "/nip96"));
  expect(files.map(({ tags }) => Object.fromEntries(tags))).toMatchObject([
    { name: "été.jpg", alt: "Åland, 夏", m: "image/webp" },
  ]);
  expect(await page.locator(".outcome").innerText()).toMatch(/^20 MiB to .+, location removed$/);
  expect(link.counts.drops).toBeGreaterThan(3);
});

test("the page shows how far it is, goes on after a reload, and gives the room back on Cancel", async () => {
  const server = await startSepal();
  const page = await openPage();
  const [file, other] = [noise(16 * MiB), noise(32 * MiB)];
  const [path, offsets] = [await saved("archive.xyz", file), []];
  let isBroken = true;
  await page.route("**/media", (route) => {
    const offset = route.request().headers()["upload-offset"];
    if (offset > 0 && isBroken) return route.abort();
    if (offset) offsets.push(offset / MiB);
    return route.continue();
  });
  await signInAs(page, alice, server.url);
  await choose(page, path);
  await looksRight(page, "Interrupted. Trying again from 50%");

  await page.reload();
  await choose(page, await saved("other.xyz", other));
  await page.getByText("Trying again from 25%").waitFor();
  await press(page, "Cancel");
  await page.getByText("Cancelled.").waitFor();
  expect(await alice.offset(server, other, "media")).toBeUndefined();
  expect(await alice.offset(server, file, "media")).toBe(8 * MiB);

  isBroken = false;
  await choose(page, path);
  expect(await page.getByRole("textbox", { name: "archive.xyz" }).inputValue()).toBe(
    `${server.url}/${sha256(file)}.xyz`,
  );
  expect(offsets).toEqual([0, 0, 8]);
});
