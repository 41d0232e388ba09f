import { execFileSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { availableParallelism } from "node:os";
import { expect, test } from "vitest";
import { clip, ffmpegAfter, PICTURE, SOUND } from "../support/clips.ts";
import { edition, movie, watchedFfmpeg } from "../support/decoders.ts";
import { padded } from "../support/fixtures.ts";
import { photo } from "../support/images.ts";
import { alice, bob, Person } from "../support/person.ts";
import { childrenOf, decodersOf, isRunning, procFile, serve } from "../support/process.ts";
import { newDatabase } from "../support/scratch.ts";
import { ownDecoders, startSepal, verdict } from "../support/sepal.ts";
import { rawRequest } from "../support/socket.ts";

test("the server loads no decoder, and a decoder has no secret and is the first to go for memory", async () => {
  const env = {
    DATABASE_URL: await newDatabase(),
    SEPAL_METRICS_TOKEN: "a secret",
    AWS_SECRET_ACCESS_KEY: "another",
  };
  const server = await serve({ env: { ...env, NODE_DEBUG: "esm" } });
  await alice.publish(server, "no media");
  expect(decodersOf(server)).toEqual([]);

  const svg = '<svg xmlns="http://www.w3.org/2000/svg"/>';
  for (const bytes of [await photo(), await movie(), svg]) await alice.optimise(server, bytes);
  await (await fetch(`${(await alice.publish(server, await photo(300, 300))).url}?w=64`)).arrayBuffer();
  const loaded = new Set(server.output.stderr.match(/(?<=node_modules\/)[\w-]+/g));
  expect(["hono", "sharp", "libheif-js", "mediabunny", "sax"].filter((name) => loaded.has(name))).toEqual([
    "hono",
  ]);
  expect(procFile(server.child.pid, "maps")).not.toContain("libvips");

  // One has had Alice's originals, and one what is published.
  const [decoder, ...others] = decodersOf(server);
  expect([others.length, procFile(decoder, "maps").includes("libvips")]).toEqual([1, true]);
  const names = procFile(decoder, "environ").match(/\w+(?==)/g);
  expect(names.filter((name) => !name.startsWith("MALLOC_"))).toEqual(["OPENSSL_CONF", "PATH", "TMPDIR"]);
  expect(procFile(decoder, "oom_score_adj")).toBe("1000\n");
});

test.each(["1", "3"])(
  "no decoder or ffmpeg outlives a server with %s workers that is killed",
  async (workers) => {
    const { programPath } = await ffmpegAfter('[ "$1" = -version ] || exec sleep 100');
    const env = {
      DATABASE_URL: await newDatabase(),
      SEPAL_WORKERS: workers,
      PATH: `${programPath}:/usr/bin:/bin`,
    };
    const server = await serve({ env });
    const jpeg = await photo(2000, 1500);
    await Promise.all(
      Array.from({ length: 4 * availableParallelism() }, (_, index) =>
        alice.optimise(server, padded(jpeg, `${index}`)),
      ),
    );
    const decoders = decodersOf(server);
    // One more is a spare.
    expect(decoders.length).toBeLessThanOrEqual(availableParallelism() + 1);
    expect(childrenOf(server.child.pid)).toEqual(expect.arrayContaining(decoders));

    const upload = alice.media(server, await movie()).catch(() => "cut off");
    await expect.poll(() => decoders.flatMap(childrenOf)).toHaveLength(1);
    const all = [...decoders, ...decoders.flatMap(childrenOf)];
    expect(all.filter(isRunning)).toHaveLength(decoders.length + 1);
    await server.stop("SIGKILL");
    await expect.poll(() => all.filter(isRunning), { timeout: 3000 }).toEqual([]);
    expect(await upload).toBe("cut off");
  },
);

test.each([
  ["crashes", "kill -SEGV $PPID", "422 The decoder crashed on this file. To publish it as it is"],
  ["is killed", "kill -KILL $PPID", "503 The server's decoder was stopped. Try again shortly."],
  [
    "hangs",
    "kill -STOP $PPID; exec sleep 100",
    "422 Working on the file takes longer than the limit of 8 s.",
  ],
  [
    "takes too much memory",
    `exec ${process.execPath} -e 'globalThis.held = Buffer.alloc(2 ** 29, 1); setTimeout(() => {}, 1e5)'`,
    "422 Working on the file takes more memory than the limit of 400 MiB.",
  ],
])("a decoder that %s costs one upload, and is replaced", async (_, script, reason) => {
  const pool = { memoryLimit: 400 * 2 ** 20 };
  const { start, met } = await watchedFfmpeg(`mkdir "$HERE/once" && { ${script}; }`, pool);
  const server = await startSepal({}, { recording: 8000 }, start);
  const [bytes, jpeg] = [await movie(), await photo()];
  const others = Array.from(
    { length: 6 },
    (_, index) => () => bob.optimise(server, padded(jpeg, `${index}`)),
  );
  const [refused, ...made] = await Promise.all([
    verdict(alice.media(server, bytes)),
    ...others.map((send) => send()),
  ]);

  expect(refused).toContain(reason);
  expect([made.map(({ tags }) => tags.dim), isRunning(met()[0])]).toEqual([
    others.map(() => "400x200"),
    false,
  ]);
  await expect.poll(server.spooled).toEqual([]);
  expect((await alice.optimise(server, bytes)).tags.image).toMatch(/^http/);
});

test("a plain upload is kept though its decoder crashes, and a decoder that dies at rest costs nothing", async () => {
  const { start, met } = await watchedFfmpeg('mkdir "$HERE/once" && kill -SEGV $PPID');
  const server = await startSepal({}, {}, start);
  const bytes = await movie();
  expect(await server.bytes((await alice.publish(server, bytes)).url)).toEqual(bytes);

  await alice.optimise(server, bytes);
  process.kill(met()[1], "SIGKILL");
  expect((await alice.optimise(server, await photo())).tags.dim).toBe("400x200");
});

test("a supervisor that cannot start a decoder goes on serving", async () => {
  const server = await serve({ env: { DATABASE_URL: await newDatabase(), SEPAL_WORKERS: "2" } });
  const { pid } = server.child;
  const limit = (count) => execFileSync("prlimit", [`--pid=${pid}`, `--nofile=${count}:`]);
  const [jpeg, labelled] = [await photo(), { "content-type": "image/jpeg" }];
  // It has more descriptors open while it starts a worker, and passes no connection on until it has.
  await expect.poll(() => childrenOf(pid)).toHaveLength(2);
  await fetch(`${server.url}/health`);
  limit(readdirSync(`/proc/${pid}/fd`).length + 4);
  expect(await verdict(alice.media(server, jpeg, labelled))).toMatch(
    /^503 The server could not start a decoder/,
  );
  const { url } = await alice.publish(server, jpeg, labelled);
  expect(await verdict(fetch(`${url}?w=64`))).toMatch(/^503/);

  limit(1000);
  await alice.publish(server, jpeg);
  await expect
    .poll(async () => (await fetch(`${url}?w=64`, { method: "HEAD" })).headers.get("cache-control"))
    .toContain("immutable");
});

test("decoders start as a picture is announced, are used again, and leave when idle", async () => {
  const { start, met } = await watchedFfmpeg("", { timings: { decoderIdle: 4000 } });
  const server = await startSepal({}, {}, start);
  const [bytes, before] = [await movie(), decodersOf(process)];
  await alice.publish(server, "text", { "content-type": "text/plain" });
  const started = () => decodersOf(process).filter((pid) => !before.includes(pid));
  expect(started()).toEqual([]);

  const headers = {
    authorization: alice.token("upload", "0".repeat(64)),
    "content-type": "video/mp4",
    "content-length": 1000,
  };
  rawRequest(server, "PUT /upload", headers);
  await expect.poll(started).toHaveLength(1);
  const [warm] = started();
  for (const number of [1, 2]) await alice.optimise(server, edition(bytes, number));
  expect(met()).toEqual([warm, warm]);
  await expect.poll(started).toEqual([]);
});

test("a decoder that has had one sender's original gets nobody else's file, and few are kept", async () => {
  const { start, met } = await watchedFfmpeg("", { size: 2 });
  const server = await startSepal({}, {}, start);
  const bytes = await movie();
  let number = 0;
  const decoderFor = async (send) => {
    await send(server, edition(bytes, ++number));
    return met().at(-1);
  };
  const [carol, dave] = [new Person(), new Person()];
  const used = [];
  for (const sender of [alice, bob, alice]) used.push(await decoderFor(sender.optimise.bind(sender)));
  for (const sender of [alice, bob]) used.push(await decoderFor(sender.publish.bind(sender)));
  for (const sender of [carol, dave]) used.push(await decoderFor(sender.optimise.bind(sender)));
  const distinct = [...new Set(used)];
  expect(used.map((pid) => distinct.indexOf(pid))).toEqual([0, 1, 0, 2, 2, 3, 4]);
  // Bob's has been idle longest.
  await expect.poll(() => distinct.map(isRunning)).toEqual([true, false, true, true, true]);
});

test("a decoder that has worked gives the same bytes as a new one", async () => {
  const files = [
    await photo(),
    await movie(),
    await clip(`${SOUND} a.ogg`),
    await clip(`${PICTURE("64x64", 1)} a.webm`),
  ];
  const decoders = ownDecoders({ size: 1 });
  const hashes = async (order) => {
    const server = await startSepal({}, {}, { decoders });
    const made = [];
    for (const index of order) made[index] = (await alice.optimise(server, files[index])).sha256;
    return made;
  };
  expect(await hashes([0, 1, 2, 3])).toEqual(await hashes([3, 2, 1, 0]));
});
