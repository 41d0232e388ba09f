import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { command } from "../support/command.ts";
import { startProxy } from "../support/proxy.ts";
import { freePort, scratchDir } from "../support/scratch.ts";
import { startSepal } from "../support/sepal.ts";

const CORS = "access-control-allow-origin";
const answer = (response, status, headers) => Boolean(response.writeHead(status, headers).end());
const bodyLimit = (bytes) => (request, response) =>
  request.headers["content-length"] > bytes && answer(response, 413);

async function doctor(args, options) {
  const { code, stdout } = await command(["doctor", ...args], options);
  const lines = (level) => stdout.split("\n").filter((line) => line.startsWith(level));
  return { code, problems: lines("problem"), warnings: lines("warning") };
}

test("finds each slip of a proxy, and leaves no upload behind", async () => {
  const server = await startSepal();
  const slips = [
    [{}],
    [
      { onReply: (headers) => Object.assign(headers, { [CORS]: ["*", "*"] }) },
      /sent twice on: OPTIONS, an upload, HEAD \/upload, a download/,
    ],
    [
      { onReply: (headers, status) => status >= 400 && delete headers[CORS] },
      /missing on: a missing blob, a refusal\./,
    ],
    [
      { onRequest: ({ method }, response) => method === "OPTIONS" && answer(response, 204, { [CORS]: "*" }) },
      /does not allow PUT, DELETE, authorization/,
    ],
    [
      { onRequest: bodyLimit(2 ** 20) },
      /upload of 2\.1 MiB is answered with 413, though a small one passes/,
      /limit between 0 bytes and 1 MiB/,
    ],
    [{ onRequest: bodyLimit(20 * 2 ** 20) }, /limit between 10 MiB and 20 MiB/],
    [
      { onRequest: ({ headers }, response) => headers["content-length"] > 1e6 && answer(response, 502) },
      /502, though a small one passes/,
    ],
    [{ onRequest: ({ headers }) => void delete headers.range }, /range 0-1 is answered with 200/],
    [
      {
        onReply: (headers) => Object.assign(headers, { date: new Date(Date.now() - 200_000).toUTCString() }),
      },
      /clock is 20\d s behind/,
    ],
    [
      { onRequest: ({ url }, response) => url.includes("nip96.json") && answer(response, 403) },
      /nip96\.json answers 403/,
    ],
    [
      { onRequest: ({ method }, response) => method === "HEAD" && answer(response, 405) },
      /HEAD \/upload, which apps ask first, is answered with 405/,
    ],
    [{ onRequest: (_, response) => answer(response, 502) }, /proxy cannot reach the server/],
    [
      { onRequest: ({ url }, response) => answer(response, 308, { location: server.url + url }) },
      /redirected to/,
    ],
    [
      { onRequest: ({ headers }) => Object.assign(headers, { host: "sepal:3000" }) },
      /401 \(The token is for another server/,
      /internal host/,
      /internal host/,
    ],
  ];
  for (const [slip, ...expected] of slips) {
    expect(await doctor([(await startProxy(server, slip)).url])).toEqual({
      code: Math.min(expected.length, 1),
      problems: expected.map((text) => expect.stringMatching(text)),
      warnings: [],
    });
  }
  expect(await server.sql`select from sepal.ownerships`).toEqual([]);
});

test("finds a download URL that leads nowhere, and takes a closed server's refusal for policy", async () => {
  const lost = await startSepal({ downloadUrl: `http://127.0.0.1:${await freePort()}` });
  expect((await doctor([lost.url])).problems).toEqual([
    expect.stringMatching(/URL given out.* cannot be reached/),
  ]);
  expect(await lost.sql`select from sepal.ownerships`).toEqual([]);
  const closed = await startSepal({ uploads: "allowed" });
  expect(await doctor([closed.url])).toEqual({
    code: 0,
    problems: [],
    warnings: [expect.stringContaining("403")],
  });
});

test("with no URL, reviews the settings, ffmpeg and the disk, and then tries their server", async () => {
  const cwd = await scratchDir();
  const env = { PATH: "", SEPAL_PORT: new URL((await startSepal()).url).port, SEPAL_MAX_UPLOAD_SIZE: "1MB" };
  expect(await doctor([], { cwd, env })).toEqual({
    code: 0,
    problems: [],
    warnings: [expect.stringContaining("ffmpeg or ffprobe is missing")],
  });
  expect(await doctor([], { cwd, env: { ...env, SEPAL_LIST: "all" } })).toMatchObject({
    code: 1,
    problems: [expect.stringContaining("SEPAL_LIST")],
  });

  await mkdir(join(cwd, "data/.well-known"), { recursive: true });
  await writeFile(join(cwd, "data/.well-known/nostr.json"), "{");
  const amiss = {
    ...env,
    SEPAL_PORT: String(await freePort()),
    SEPAL_MIN_FREE_DISK: "900TB",
    SEPAL_TYPES: "images/*",
  };
  expect(await doctor([], { cwd, env: amiss })).toEqual({
    code: 1,
    problems: [/nostr\.json is not valid/, /every upload is refused/, /Cannot reach/].map((text) =>
      expect.stringMatching(text),
    ),
    warnings: [/images\/\*/, /ffmpeg/].map((text) => expect.stringMatching(text)),
  });
});
