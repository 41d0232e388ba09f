import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import sharp from "sharp";
import { expect, test } from "vitest";
import { boxesIn, makeBox, rewriteAt } from "../../src/media/container/boxes.ts";
import { clip, ffmpegAfter, ffprobe, H264, HEVC, remade, WITH_FFMPEG } from "../support/clips.ts";
import { scene } from "../support/images.ts";
import { admin, alice, bob, reportQueue } from "../support/person.ts";
import { startProgram } from "../support/process.ts";
import { startScanner } from "../support/scanner.ts";
import { freePort, ROOT, scratchDir, sha256 } from "../support/scratch.ts";
import { startSepal } from "../support/sepal.ts";

async function filmOf(name, output = `${H264} a.mp4`) {
  const path = join(await scratchDir(), "frame.jpg");
  writeFileSync(path, await scene(name));
  return clip(`-loop 1 -t 1 -r 10 -i ${path} ${output}`);
}

test("a still video's takedown bans its picture: in other videos, and as a picture", async () => {
  const server = await startSepal({}, {}, WITH_FFMPEG);
  await admin.call(server, "takedown", (await alice.optimise(server, await filmOf("bad"))).sha256);
  const copy = await filmOf("bad", `-vf hflip,scale=480:320 ${H264} -crf 35 a.mkv`);
  const replies = [
    bob.upload(server, copy),
    bob.media(server, copy),
    bob.upload(server, await scene("bad")),
    bob.upload(server, await filmOf("fine")),
  ];
  expect((await Promise.all(replies)).map(({ status }) => status)).toEqual([403, 403, 403, 201]);
});

test.each(["-c:v mpeg4 a.avi", `${H264} a.ts`, `${H264} a.flv`])(
  "and in a format that gets no poster: %s",
  async (output) => {
    const server = await startSepal({}, {}, WITH_FFMPEG);
    await admin.call(server, "takedown", (await alice.publish(server, await filmOf("bad"))).sha256);
    const status = async (name) => (await bob.upload(server, await filmOf(name, output))).status;
    expect([await status("bad"), await status("fine")]).toEqual([403, 201]);
  },
);

test("and under cover art that comes ahead of its picture", async () => {
  const server = await startSepal({}, {}, WITH_FFMPEG);
  await admin.call(server, "takedown", (await alice.publish(server, await filmOf("bad"))).sha256);
  const cover = join(await scratchDir(), "cover.jpg");
  writeFileSync(cover, await scene("fine"));
  const film = await filmOf(
    "bad",
    `-i ${cover} -map 0 -map 1 ${H264} -c:v:1 copy -disposition:1 attached_pic a.mp4`,
  );
  const coverFirst = rewriteAt(film, ["moov"], (movie) => {
    const [header, ...rest] = boxesIn(movie);
    return Buffer.concat([header, ...rest.reverse()].map(({ whole }) => whole));
  });
  expect((await ffprobe(coverFirst)).streams.map(({ codec_name }) => codec_name)).toEqual(["mjpeg", "h264"]);
  expect((await bob.upload(server, coverFirst)).status).toBe(403);
});

/** Three seconds of an opening that is always the same, and then a picture that changes each second. */
async function episode(name, output = `${H264} a.mp4`, seconds = 22) {
  const dir = await scratchDir();
  for (let second = 0; second < seconds; second++)
    writeFileSync(join(dir, `${second}.jpg`), await scene(second < 3 ? "opening" : name + second, 320, 240));
  return clip(`-framerate 1 -i ${dir}/%d.jpg ${output}`);
}

test("a video is known by frames from across its length, though it ends earlier or later, and not by an opening that it shares", async () => {
  const server = await startSepal({}, { hashDelay: 0 }, WITH_FFMPEG);
  const [bad, sibling, stored] = [
    await episode("bad"),
    await episode("two"),
    await episode("bad", `-s 240x180 ${H264} a.mp4`, 24),
  ];
  for (const film of [bad, sibling, stored]) await alice.publish(server, film);
  await expect.poll(() => server.sql`select from sepal.pictures where hashes is not null`).toHaveLength(3);
  await admin.call(server, "takedown", sha256(bad));
  expect(await reportQueue(server)).toMatchObject([{ id: sha256(stored) }]);

  const uploads = [
    await episode("three"),
    await scene("opening", 320, 240),
    await episode("bad", "-s 200x150 -vf fps=5 -c:v libvpx -deadline realtime a.webm"),
    await episode("bad", `-vf drawbox=t=fill:enable=lt(t\\,3) ${H264} a.mp4`),
    await episode("bad", undefined, 14),
    await episode("bad", undefined, 25),
    await episode("three", undefined, 14),
  ];
  const statuses = [];
  for (const bytes of uploads) statuses.push((await bob.upload(server, bytes)).status);
  expect(statuses).toEqual([201, 201, 403, 403, 403, 403, 201]);
});

test("a small video with little detail is known in a smaller copy", async () => {
  const server = await startSepal({}, {}, WITH_FFMPEG);
  const film = await clip(`-f lavfi -i testsrc=s=320x240:r=5:d=20 ${H264} a.mp4`);
  await admin.call(server, "takedown", (await alice.publish(server, film)).sha256);
  expect((await bob.upload(server, await remade(film, "-i file -s 160x120 a.mp4"))).status).toBe(403);
});

test("a ban on one frame, as earlier releases stored for a video, holds for a video that opens with it, in HDR too", async () => {
  const server = await startSepal({}, {}, WITH_FFMPEG);
  await admin.call(
    server,
    "takedown",
    (await alice.publish(server, await scene("opening", 320, 240))).sha256,
  );
  expect((await bob.media(server, await episode("any"))).status).toBe(403);

  const hdr = await filmOf(
    "bright",
    `${H264} -colorspace bt2020nc -color_primaries bt2020 -color_trc smpte2084 a.mp4`,
  );
  const toneMap =
    "zscale=t=linear:npl=203,format=gbrpf32le,zscale=p=bt709,tonemap=mobius,zscale=t=bt709:m=bt709:r=tv";
  const poster = await remade(hdr, `-i file -vf ${toneMap} -frames:v 1 -pix_fmt rgb24 a.png`);
  await admin.call(server, "takedown", (await alice.publish(server, poster)).sha256);
  expect((await bob.upload(server, hdr)).status).toBe(403);
});

test.each([
  ["refuse", 200],
  ["hide", 404],
])(
  "a video whose transcode gets the verdict %s goes to the report queue, and answers %i",
  async (verdict, status) => {
    const scanner = await startScanner(() => ({ verdict: scanner.requests.length > 1 ? verdict : "allow" }));
    const server = await startSepal({ scanner: scanner.url, transcode: true }, {}, WITH_FFMPEG);
    expect((await alice.post(server, await filmOf("film", `${HEVC} a.mp4`))).status).toBe(202);
    await expect
      .poll(() => admin.call(server, "listeventsneedingmoderation"))
      .toMatchObject([{ id: scanner.requests[0].headers["x-sha-256"], reports: [{ source: "scanner" }] }]);
    expect(await server.status(scanner.requests[0].headers["x-sha-256"])).toBe(status);
  },
);

test("a poster that comes too late is no way round", async () => {
  const slowAtFirst = await ffmpegAfter("[ -e $HERE/ran ] || { touch $HERE/ran; exec sleep 60; }");
  const server = await startSepal({}, {}, slowAtFirst);
  await admin.call(server, "takedown", (await alice.publish(server, await scene("bad"))).sha256);
  expect((await bob.upload(server, await filmOf("bad"))).status).toBe(403);
});

test("the scanner is shown a small video whole, and a large one by its poster", async () => {
  const scanner = await startScanner();
  const server = await startSepal({ scanner: scanner.url }, {}, WITH_FFMPEG);
  const small = await filmOf("film");
  const large = Buffer.concat([small, makeBox("free", Buffer.alloc(34_000_000))]);
  for (const film of [small, large]) await alice.publish(server, film);
  expect(scanner.requests).toMatchObject([
    { body: small, headers: { "content-type": "video/mp4" } },
    { headers: { "content-type": "image/jpeg", "x-poster-of": "video/mp4", "x-sha-256": sha256(large) } },
  ]);
  expect(await sharp(scanner.requests[1].body).metadata()).toMatchObject({ width: 900 });
});

test("the manual's scanner works as it is printed", async () => {
  const [port, cwd] = [await freePort(), await scratchDir()];
  const [, code] = /```js\n(.*?)```/s.exec(readFileSync(join(ROOT, "docs/moderation.md"), "utf8"));
  writeFileSync(join(cwd, "scanner.mjs"), code.replace("8000", port));
  startProgram(process.execPath, ["scanner.mjs"], { cwd });
  await expect.poll(async () => (await fetch(`http://127.0.0.1:${port}`)).status).toBe(200);
  const server = await startSepal({ scanner: `http://127.0.0.1:${port}`, scannerDown: "refuse" });
  const files = [`${"MZ".padEnd(128)}PE\0\0`, '<html><input type="password">', "hello"];
  const replies = await Promise.all(files.map((file) => alice.upload(server, file)));
  expect(replies.map(({ status }) => status)).toEqual([403, 201, 201]);
  expect(await admin.call(server, "listeventsneedingmoderation")).toMatchObject([{ id: sha256(files[1]) }]);
});
