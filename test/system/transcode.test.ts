import { expect, test, vi } from "vitest";
import { untilAborted } from "../../src/base/abort.ts";
import {
  clip,
  codecsOf,
  ffprobe,
  frameTimes,
  H264,
  HEVC,
  PICTURE,
  pictureHash,
  SECRETS,
  SOUND,
  WITH_FFMPEG,
  withLastPause,
} from "../support/clips.ts";
import { gate } from "../support/gate.ts";
import { admin, alice, bob, Person, unsigned } from "../support/person.ts";
import { sha256 } from "../support/scratch.ts";
import { json, startSepal } from "../support/sepal.ts";

const start = (options = {}) =>
  startSepal({ transcode: true, ...options }, { conversion: 120_000 }, WITH_FFMPEG);
const hevcClip = () =>
  clip(
    `${PICTURE()} ${SOUND} ${HEVC} -pix_fmt yuv420p10le -color_primaries bt2020 -color_trc arib-std-b67 -colorspace bt2020nc ${SECRETS} a.mov`,
  );
const tagsOf = ({ nip94_event }) => Object.fromEntries(nip94_event.tags);
const pictureAt = async (server, url) => (await ffprobe(await server.bytes(url))).streams[0];

async function finished({ processing_url }) {
  await expect.poll(async () => (await fetch(processing_url)).status).toBe(201);
  return json(fetch(processing_url));
}

/** Makes transcodes report 40% and then wait until they are stopped. */
function stall({ core }) {
  return vi.spyOn(core.media, "transcode").mockImplementation((_file, _pubkey, { signal, onProgress }) => {
    onProgress(0.4);
    return untilAborted(new Promise(() => {}), signal);
  });
}

test("serves the cleaned copy at once, survives a restart, runs once on two nodes, and moves only that upload", async () => {
  const first = await start();
  stall(first);
  const original = await hevcClip();
  const theirs = await bob.optimise(await start({ ...first.options, transcode: false }), original);
  const reply = await alice.post(first, original, { alt: "Her alt" });
  const accepted = await reply.json();
  const path = `/nip96/${sha256(original)}.mp4`;
  expect([reply.status, tagsOf(accepted).url, tagsOf(accepted).x, tagsOf(accepted).size]).toEqual([
    202,
    first.url + path,
    undefined,
    undefined,
  ]);
  expect(await first.bytes(path)).toEqual(theirs.bytes);
  await expect
    .poll(() => json(fetch(accepted.processing_url)))
    .toMatchObject({ status: "processing", percentage: 40 });
  await first.close();

  const nodes = await Promise.all([start(first.options), start(first.options)]);
  const [server] = nodes;
  const tags = tagsOf(
    await finished({ processing_url: accepted.processing_url.replace(first.url, server.url) }),
  );
  expect(await server.sql`select attempt from sepal.transcodes`).toEqual([{ attempt: 2 }]);
  expect(tags).toMatchObject({
    alt: "Her alt",
    x: sha256(await server.bytes(path)),
    ox: sha256(original),
    image: expect.any(String),
  });
  expect(await pictureAt(server, path)).toMatchObject({
    codec_name: "h264",
    pix_fmt: "yuv420p",
    color_transfer: "iec61966-2-1",
  });
  expect([await alice.list(server), await bob.list(server)]).toMatchObject([
    [{ sha256: tags.x }],
    [{ sha256: theirs.sha256 }],
  ]);
  expect((await bob.post(server, original)).status).toBe(200);
});

test("shrinks what is over 1080p with a real percentage, and leaves alone what plays everywhere", async () => {
  const server = await start();
  expect((await alice.post(server, await clip(`${PICTURE()} ${SOUND} ${H264} a.mp4`))).status).toBe(201);
  const transcode = server.core.media.transcode.bind(server.core.media);
  const onProgress = vi.fn();
  vi.spyOn(server.core.media, "transcode").mockImplementation((file, pubkey, watch) =>
    transcode(file, pubkey, { ...watch, onProgress }),
  );
  const { url } = tagsOf(
    await finished(await json(alice.post(server, await clip(`${PICTURE("1440x2560", 1)} ${H264} a.mp4`)))),
  );
  expect(await pictureAt(server, url)).toMatchObject({ width: 1080, height: 1920 });
  expect(onProgress.mock.lastCall[0]).toBeGreaterThan(0.5);
});

test("transcodes with every frame at its time, converts only the track that needs it, and keeps transparency", async () => {
  const server = await start();
  const uneven = (frames) =>
    `-f lavfi -i testsrc2=s=160x96:r=60:d=4 -vf select=${frames.replaceAll(",", "\\,")} -fps_mode vfr`;
  const paused = withLastPause(await clip(`${PICTURE("160x96", 1)} ${HEVC} -x265-params bframes=0 a.mp4`), 3);
  expect(Math.round((await ffprobe(paused)).format.duration)).toBe(4);
  const videos = {
    VP9: await clip(`${PICTURE("160x96", 1)} -c:v libvpx-vp9 -deadline realtime a.webm`),
    "a screen that ends still": await clip(`${uneven("between(t,0.5,1)+not(mod(n,60))")} ${HEVC} a.mp4`),
    "a rate that rises": await clip(
      `${uneven("gte(t,3)+not(mod(n,2))")} ${HEVC} -video_track_timescale 600 a.mp4`,
    ),
    "a last frame that stays": paused,
  };
  for (const [name, video] of Object.entries(videos)) {
    const { url, duration } = tagsOf(await finished(await json(alice.post(server, video))));
    const bytes = await server.bytes(url);
    const lengthened = duration - (await ffprobe(video)).format.duration;
    expect([
      name,
      codecsOf(await ffprobe(bytes)),
      await frameTimes(bytes),
      Math.abs(lengthened) < 0.1,
    ]).toEqual([name, "h264", await frameTimes(video), true]);
  }

  const dolby = await clip(`${PICTURE("160x96", 1)} ${SOUND} ${H264} -c:a ac3 a.mkv`);
  const hurried = await startSepal({ transcode: true }, { conversion: 1 }, WITH_FFMPEG);
  const bytes = await server.bytes(tagsOf(await finished(await json(alice.post(hurried, dolby)))).url);
  expect([codecsOf(await ffprobe(bytes)), await pictureHash(bytes)]).toEqual([
    "h264,aac",
    await pictureHash(dolby),
  ]);

  const reply = await alice.post(
    server,
    await clip("-f lavfi -i color=red@0.3:s=64x64:d=1,format=argb -c:v qtrle a.mov"),
  );
  expect([reply.status, tagsOf(await reply.json()).m]).toEqual([201, "video/webm"]);
});

test("/media transcodes what fits in its wait, and else gives the cleaned copy", async () => {
  const original = await clip(`${PICTURE("160x96")} ${SOUND} ${HEVC} a.mp4`);
  const codecsWith = async (options, conversion) => {
    const { bytes } = await alice.optimise(await startSepal(options, { conversion }, WITH_FFMPEG), original);
    return codecsOf(await ffprobe(bytes));
  };
  expect([
    await codecsWith({ transcode: true }, 120_000),
    await codecsWith({ transcode: true }, 1),
    await codecsWith({}, 120_000),
  ]).toEqual(["h264,aac", "hevc,aac", "hevc,aac"]);
});

test("keeps a large H.264 video whose transcode would be heavier", async () => {
  const server = await start();
  const lean = await clip(`${PICTURE("2000x200", 1)} -c:v libx264 -preset veryfast -crf 51 a.mp4`);
  expect(tagsOf(await finished(await json(alice.post(server, lean)))).dim).toBe("2000x200");
});

test("keeps the cleaned copy when the transcode fails", async () => {
  const server = await start();
  vi.spyOn(server.core.media, "transcode").mockRejectedValue(new Error("ffmpeg failed"));
  const accepted = await json(alice.post(server, await hevcClip()));
  expect((await finished(accepted)).message).toMatch(/cleaned copy stays/);
  expect(await pictureAt(server, tagsOf(accepted).url)).toMatchObject({ codec_name: "hevc" });
});

test("publishes no transcode of a video that has been hidden meanwhile", async () => {
  const server = await start();
  const [{ media }, hidden] = [server.core, gate()];
  const held = hidden.before(media.transcode.bind(media));
  vi.spyOn(media, "transcode").mockImplementation(held);
  const accepted = await json(alice.post(server, await clip(`${PICTURE("64x64", 1)} ${HEVC} a.mp4`)));
  await admin.call(server, "hidepubkey", alice.pubkey);
  hidden.open();
  await finished(accepted);
  expect([(await fetch(tagsOf(accepted).url)).status, await alice.list(server)]).toMatchObject([
    404,
    [{ withheld: true }],
  ]);
});

test("ends the job when the upload is deleted", async () => {
  const server = await start();
  const transcode = stall(server);
  const accepted = await json(alice.post(server, await hevcClip()));
  await expect.poll(() => transcode.mock.calls.length).toBe(1);
  await alice.signedFetch(server, "DELETE", `/nip96/${tagsOf(accepted).ox}`);
  await expect.poll(() => server.sql`select run_after from sepal.transcodes`).toEqual([{ run_after: null }]);
  expect((await fetch(accepted.processing_url)).status).toBe(404);
  await expect.poll(server.spooled).toEqual([]);
  await expect.poll(server.stored).toEqual([]);
});

/** Has transcodes wait until the test lets them go on. */
function holdBack({ core }) {
  const transcode = core.media.transcode.bind(core.media);
  const { open, before } = gate();
  vi.spyOn(core.media, "transcode").mockImplementation(before(transcode));
  return open;
}

test("keeps the cleaned copy when the transcode does not fit the quota or the server, and swaps when it just does", async () => {
  const original = await clip(`${PICTURE()} ${HEVC} -crf 45 a.mp4`);
  const roomy = await start();
  const cleaned = await bob.optimise(await start({ ...roomy.options, transcode: false }), original);
  const full = (await admin.call(roomy, "stats")).bytes;
  const size = Number(tagsOf(await finished(await json(alice.post(roomy, original)))).size);
  expect(size).toBeGreaterThan(cleaned.size);
  const tight = await start({ quota: size - 1 });
  expect((await bob.optimise(tight, original)).sha256).toBe(cleaned.sha256);
  // Or it could take a job of the node that shares its catalogue, and judge it by its own quota.
  await roomy.close();

  for (const [limits, kept] of [
    [{ quota: size - 1 }, cleaned.size],
    [{ ...roomy.options, quota: size - 1 }, cleaned.size],
    [{ maxTotalSize: full + size - 1 }, cleaned.size],
    [{ quota: size }, size],
  ]) {
    const [server, sender] = [await start(limits), new Person()];
    const accepted = await json(sender.post(server, original));
    expect(Number(tagsOf(await finished(accepted)).size)).toBe(kept);
    expect(await admin.call(server, "listaccounts", { pubkey: sender.pubkey })).toMatchObject([
      { used: kept, files: 1 },
    ]);
    expect(server.logLines.join()).not.toContain(accepted.processing_url.split("/").at(-1));
  }
});

test("the first link leads to the transcode, whether the file is published as it is before or meanwhile", async () => {
  const server = await start();
  const release = holdBack(server);
  const [before, meanwhile] = [await hevcClip(), await clip(`${PICTURE()} ${HEVC} a.mp4`)];
  await bob.posted(server, before, { no_transform: "true" });
  const accepted = [await json(alice.post(server, before)), await json(alice.post(server, meanwhile))];
  await bob.posted(server, meanwhile, { no_transform: "true" });
  expect((await server.bytes(tagsOf(accepted[0]).url)).includes("Secret")).toBe(false);
  release();
  for (const reply of accepted) {
    const { x } = tagsOf(await finished(reply));
    expect(sha256(await server.bytes(tagsOf(reply).url))).toBe(x);
  }
  expect(await server.bytes(`nip96/${sha256(before)}`)).toEqual(before);
});

test("the processing URL of an unsigned upload tells nothing of another", async () => {
  const server = await start({ uploads: "anonymous" });
  const release = holdBack(server);
  const original = await hevcClip();
  await unsigned.post(server, original, { alt: "Her alt" });
  const his = await json(unsigned.post(server, original));
  release();
  expect(JSON.stringify([his, await finished(his)])).not.toContain("Her alt");
});

test("one who sent parts and asks again gets the job, and later its result, and owns one copy", async () => {
  const first = await start();
  stall(first);
  const file = await hevcClip();
  const headers = { authorization: alice.token("upload", sha256(file)), "upload-metadata": "nip96" };
  const send = (server, start) =>
    json(alice.part(server, file, start, file.length, { verb: "media", headers }));
  const accepted = await send(first, 0);
  expect([accepted.processing_url, await send(first, file.length)]).toEqual([expect.any(String), accepted]);
  await first.close();

  const server = await start(first.options);
  const { x } = tagsOf(
    await finished({ processing_url: accepted.processing_url.replace(first.url, server.url) }),
  );
  expect(tagsOf(await send(server, file.length)).x).toBe(x);
  expect(await alice.list(server)).toMatchObject([{ sha256: x }]);
});
