import { expect, test, vi } from "vitest";
import { clip, ffprobe, H264, HEVC, PICTURE, SECRETS, SOUND, WITH_FFMPEG } from "../support/clips.ts";
import { alice, bob } from "../support/person.ts";
import { sha256 } from "../support/scratch.ts";
import { json, startSepal } from "../support/sepal.ts";

const start = (options = {}) => startSepal({ transcode: true, ...options }, {}, WITH_FFMPEG);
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
  return vi.spyOn(core.media, "transcode").mockImplementation((_, { signal, onProgress }) => {
    onProgress(0.4);
    return new Promise((_, reject) => signal.addEventListener("abort", () => reject(new Error("stopped"))));
  });
}

test("serves the cleaned copy at once, survives a restart, runs once on two nodes, and moves only that upload", async () => {
  const first = await start();
  stall(first);
  const original = await hevcClip();
  const theirs = await bob.optimise(first, original);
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
    color_transfer: "bt709",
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
  vi.spyOn(server.core.media, "transcode").mockImplementation((file, watch) =>
    transcode(file, { ...watch, onProgress }),
  );
  const { url } = tagsOf(
    await finished(await json(alice.post(server, await clip(`${PICTURE("1440x2560", 1)} ${H264} a.mp4`)))),
  );
  expect(await pictureAt(server, url)).toMatchObject({ width: 1080, height: 1920 });
  expect(onProgress.mock.lastCall[0]).toBeGreaterThan(0.5);
});

test("keeps the cleaned copy when the transcode fails", async () => {
  const server = await start();
  vi.spyOn(server.core.media, "transcode").mockRejectedValue(new Error("ffmpeg failed"));
  const accepted = await json(alice.post(server, await hevcClip()));
  expect((await finished(accepted)).message).toMatch(/cleaned copy stays/);
  expect(await pictureAt(server, tagsOf(accepted).url)).toMatchObject({ codec_name: "hevc" });
});

test("ends the job when the upload is deleted", async () => {
  const server = await start();
  const transcode = stall(server);
  const accepted = await json(alice.post(server, await hevcClip()));
  await expect.poll(() => transcode.mock.calls.length).toBe(1);
  await alice.signedFetch(server, "DELETE", `/nip96/${tagsOf(accepted).ox}`);
  await expect.poll(() => server.sql`select run_after from sepal.transcodes`).toEqual([{ run_after: null }]);
  expect([(await fetch(accepted.processing_url)).status, await server.spooled()]).toEqual([404, []]);
  await expect.poll(server.stored).toEqual([]);
});
