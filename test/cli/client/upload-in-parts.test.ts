import { truncateSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { command } from "../../support/command.ts";
import { noise } from "../../support/fixtures.ts";
import { alice, bob } from "../../support/person.ts";
import { startProxy } from "../../support/proxy.ts";
import { folderWith, sha256 } from "../../support/scratch.ts";
import { startSepal } from "../../support/sepal.ts";

const MiB = 2 ** 20;
const LARGE = noise(9 * MiB);
const env = alice.env;

/** Uploads through a proxy. The `requests` are those with a body, by method and offset. */
async function upload(server, { onRequest, onReply, file = LARGE } = {}) {
  const cwd = await folderWith({ film: file });
  const requests = [];
  const proxy = await startProxy(server, {
    onReply,
    onRequest(request, response) {
      const { method, headers } = request;
      if (method.startsWith("P")) requests.push(`${method} ${(headers["upload-offset"] ?? 0) / MiB}`);
      return onRequest?.(request, response, { requests, path: join(cwd, "film") });
    },
  });
  return { ...(await command(["upload", "film", "--server", proxy.url], { cwd, env })), requests };
}

const answer = (request, response, status, headers) =>
  Boolean(request.resume().on("end", () => response.writeHead(status, headers).end()));

test("sends a large file in parts, and a small one whole", async () => {
  const server = await startSepal();
  const { stdout, requests } = await upload(server);
  expect([stdout, requests]).toEqual([expect.stringContaining(sha256(LARGE)), ["PATCH 0", "PATCH 8"]]);
  expect((await upload(server, { file: noise() })).requests).toEqual(["PUT 0"]);
});

test("goes on where an earlier upload of the same file stopped", async () => {
  const server = await startSepal();
  await alice.part(server, LARGE, 0, 5 * MiB);
  expect(await upload(server)).toMatchObject({ code: 0, requests: ["PATCH 5"] });
});

test("falls back to PUT where the server offers no parts, or refuses the first", async () => {
  const onReply = (headers) => delete headers.allow;
  expect(await upload(await startSepal(), { onReply })).toMatchObject({ code: 0, requests: ["PUT 0"] });
  const onRequest = (request, response) => request.method === "PATCH" && answer(request, response, 401);
  expect(await upload(await startSepal(), { onRequest })).toMatchObject({
    code: 0,
    requests: ["PATCH 0", "PUT 0"],
  });
});

test("keeps its own count with a server that gives no offset, and tries a failed part again", async () => {
  const onReply = (headers) => delete headers["upload-offset"];
  const onRequest = (request, response, { requests }) =>
    request.method === "PATCH" && requests.length === 2 && answer(request, response, 503);
  expect(await upload(await startSepal(), { onRequest, onReply })).toMatchObject({
    code: 0,
    requests: ["PATCH 0", "PATCH 8", "PATCH 8"],
  });
});

test("finds a proxy's limit, for a small file too", async () => {
  const onRequest = (request, response) =>
    request.headers["content-length"] > 3 * MiB && answer(request, response, 413);
  expect(await upload(await startSepal(), { onRequest, file: noise(5 * MiB) })).toMatchObject({
    code: 0,
    requests: ["PUT 0", "PATCH 0", "PATCH 0", "PATCH 0", "PATCH 2", "PATCH 4"],
  });
});

test("begins again when the server has lost its parts", async () => {
  const server = await startSepal();
  const onRequest = (request, _, { requests }) => {
    // The first part is acknowledged, and goes to another upload.
    if (requests.length === 1) request.headers.authorization = bob.token("upload", sha256(LARGE));
  };
  expect(await upload(server, { onRequest })).toMatchObject({
    code: 0,
    requests: ["PATCH 0", "PATCH 8", "PATCH 0"],
  });
});

test("says how to go on when it gives up, and sepal delete cancels what is left", async () => {
  const server = await startSepal();
  const onRequest = (request, response) =>
    request.headers["upload-offset"] > 0 && answer(request, response, 507, { "x-reason": "Full." });
  expect(await upload(server, { onRequest })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/507: Full\. Upload the same file within a day to go on from 88%\.\n$/),
  });
  expect((await command(["delete", sha256(LARGE), "--server", server.url], { env })).code).toBe(0);
  expect(await server.parts()).toEqual([]);
});

test("sends nothing of a file that the server will not take", async () => {
  expect(await upload(await startSepal({ quota: MiB }))).toMatchObject({
    stderr: expect.stringContaining("413: This file would exceed your quota"),
    requests: [],
  });
});

test("does not take a file that has shrunk for a failure of the network", async () => {
  const onRequest = (request, _, { path }) => void (request.method === "HEAD" && truncateSync(path, MiB));
  expect((await upload(await startSepal(), { onRequest })).stderr).toBe(
    "film: It has become shorter while it was being sent.\n",
  );
});
