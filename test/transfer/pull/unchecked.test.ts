import { expect, test } from "vitest";
import { TIMINGS } from "../../../src/base/timings.ts";
import { Fetcher } from "../../../src/transfer/fetcher.ts";
import { fetchUnchecked } from "../../../src/transfer/pull/unchecked.ts";
import { tinyPng } from "../../support/fixtures.ts";
import { startOrigin } from "../../support/origin.ts";
import { alice } from "../../support/person.ts";
import { post, startPuller } from "../../support/pull.ts";
import { startRelay } from "../../support/relay.ts";
import { now, sha256 } from "../../support/scratch.ts";

const as = (type, body) => (response) => response.writeHead(200, { "content-type": type }).end(body);
const PAGE = "<!doctype html><title>A page</title>";

test("fetches media that is cited with no hash, prints each old URL beside its new one, and leaves web pages", async () => {
  const paths = [
    "/i/old.JPG?size=large",
    "/d/NoExtension",
    "/my avatar (1)",
    "/banner.png",
    "/described",
    "/cover",
    "/view.php?id=1",
    "/photo(1).png",
  ];
  const files = paths.map(() => tinyPng());
  const origin = await startOrigin({
    ...Object.fromEntries(
      paths.map((path, i) => [encodeURI(path), as(i % 2 ? "application/x-download" : "image/png", files[i])]),
    ),
    "/article": as("text/html", PAGE),
    "/unlabelled": PAGE,
  });
  const [old, bare, avatar, banner, described, cover, script, numbered] = paths.map(
    (path) => origin.url + path,
  );
  const relay = await startRelay([
    post(
      `Look: ${old}, ![](${bare}) ${script} (${numbered}) and read ${origin.url}/article ${origin.url}/unlabelled ${origin.url}/gone`,
    ),
    post(`${origin.url} ${origin.url}/paper.pdf ${origin.url}/index.html ${old}#dim=4x4`),
    post(JSON.stringify({ picture: avatar, banner, website: `${origin.url}/article`, bot: false }), {
      kind: 0,
    }),
    post("", { kind: 20, tags: [["imeta", `url ${described}`, "m image/png"]] }),
    post("", {
      kind: 30_023,
      tags: [
        ["d", ""],
        ["image", cover],
      ],
    }),
  ]);
  const server = await startPuller([relay]);
  const { code, stdout } = await server.pull();
  expect([code, await server.owned()]).toEqual([0, files.map(sha256).sort()]);
  for (const [i, path] of paths.entries())
    expect(stdout).toContain(`${origin.url}${path} ${server.url}/${sha256(files[i])}.png\n`);
  expect(stdout).toMatch(
    /8 files above could not be checked.*\n1 link with no extension.*\nFetched 8 files. Already here: 0. Could not get: 0.\n$/,
  );
  expect(origin.requests).toHaveLength(paths.length + 3);

  origin.requests.length = 0;
  expect((await server.pull([alice.pubkey, "--all"])).stdout).toContain(
    `${old} ${server.url}/${sha256(files[0])}.png`,
  );
  expect(origin.requests.map(({ path }) => path).sort()).toEqual(["/article", "/gone", "/unlabelled"]);
});

test("lists a picture that has gone, has become a page, or is too large, and stores none of them", async () => {
  const origin = await startOrigin({
    "/parked.jpg": as("image/jpeg", PAGE),
    "/live.m3u8": as("application/x-mpegURL", "#EXTM3U"),
    "/large.png": as("image/png", Buffer.concat([tinyPng(), Buffer.alloc(200_000)])),
  });
  const server = await startPuller(
    [
      await startRelay([
        post(
          ["gone.jpg", "parked.jpg", "large.png", "live.m3u8"]
            .map((name) => `${origin.url}/${name}`)
            .join(" "),
        ),
      ]),
    ],
    { maxUploadSize: "100kB" },
  );
  const { code, stdout } = await server.pull();
  expect([code, await server.owned()]).toEqual([1, []]);
  expect(stdout).toContain(`/gone.jpg\n  ${origin.url}: it answered 404`);
  expect(stdout).toContain(`/parked.jpg\n  ${origin.url}: it gave no picture, video or sound`);
  expect(stdout).toContain(`/large.png\n  ${origin.url}: it is over SEPAL_MAX_UPLOAD_SIZE`);
  expect(stdout).toContain(`/live.m3u8\n  ${origin.url}: it is an HLS playlist`);
  expect((await server.pull()).stdout).not.toContain("parked.jpg");
});

test("a URL that another post gives a hash for is checked against that", async () => {
  const origin = await startOrigin({ "/a.png": tinyPng() });
  const url = `${origin.url}/a.png`;
  const server = await startPuller([
    await startRelay([post(url), post("", { tags: [["imeta", `url ${url}`, `x ${sha256("other")}`]] })]),
  ]);
  expect([(await server.pull()).code, await server.owned()]).toEqual([1, []]);
});

test("gives up on a stream that never ends", async () => {
  const origin = await startOrigin({
    "/radio": (response) => {
      const timer = setInterval(() => response.write(Buffer.alloc(40_000)), 10);
      response.writeHead(200, { "content-type": "audio/mpeg" }).on("close", () => clearInterval(timer));
    },
  });
  const server = await startPuller([]);
  const deps = { ...server.core, origins: new Fetcher(undefined, TIMINGS), timings: { slowBody: 100 } };
  await expect(
    fetchUnchecked(deps, `${origin.url}/radio`, { uploader: { pubkey: alice.pubkey } }),
  ).rejects.toThrow("had not ended");
  expect(await server.spooled()).toEqual([]);
});

test("fetches an avatar again when a newer profile cites the same URL", async () => {
  const [before, after] = [tinyPng(), tinyPng()];
  const routes = { "/avatar": before };
  const profile = JSON.stringify({ picture: `${(await startOrigin(routes)).url}/avatar` });
  const relay = await startRelay([post(profile, { kind: 0 })]);
  const server = await startPuller([relay]);
  await server.pull();
  routes["/avatar"] = after;
  relay.events.push(post(profile, { kind: 0, created_at: now() + 1 }));
  await server.pull();
  expect(await server.owned()).toEqual([before, after].map(sha256).sort());
});

test("tries a picture again whose URL was down, though its fallback gave a web page", async () => {
  const routes = { "/fallback.png": as("text/html", PAGE) };
  const { url } = await startOrigin(routes);
  const tags = [["imeta", `url ${url}/a.png`, `fallback ${url}/fallback.png`]];
  const server = await startPuller([await startRelay([post("", { tags, created_at: now() - 86_400 })])]);
  expect((await server.pull()).code).toBe(1);
  routes["/a.png"] = tinyPng();
  expect([(await server.pull()).code, await server.owned()]).toEqual([0, [sha256(routes["/a.png"])]]);
});
