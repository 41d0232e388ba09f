import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Ffmpeg } from "../../src/media/recording/ffmpeg.ts";
import { openPage, playAndSeek } from "../support/browser.ts";
import {
  clip,
  codecsOf,
  ffmpegIn,
  ffprobe,
  H264,
  HEVC,
  PICTURE,
  pictureHash,
  SECRETS,
  SOUND,
  WITH_FFMPEG,
} from "../support/clips.ts";
import { shapeOf } from "../support/images.ts";
import { alice } from "../support/person.ts";
import { startSepal, verdict } from "../support/sepal.ts";

const hasIndexFirst = (bytes) => bytes.indexOf("moov") < bytes.indexOf("mdat");

/** Like a phone's: turned, tagged, with a data track, and its index last. */
const phoneClip = (codec) =>
  clip(
    `${PICTURE()} ${SOUND} ${codec} -color_primaries bt2020 -color_trc arib-std-b67 -colorspace bt2020nc -c:a aac plain.mov`,
    `-i plain.mov -c copy ${SECRETS} -timecode 01:00:00:00 -metadata:s:v rotate=90 turned.mov`,
  );

test("with no ffmpeg, makes a phone's MOV an MP4 with the same picture, sound, turn and colours, and nothing else", async () => {
  const server = await startSepal();
  const original = await phoneClip(`${HEVC} -pix_fmt yuv420p10le`);
  const before = await ffprobe(original);
  expect([codecsOf(before), before.format.tags.location, hasIndexFirst(original)]).toEqual([
    "hevc,aac,tmcd",
    expect.stringContaining("+51.5"),
    false,
  ]);

  const { bytes, tags } = await alice.optimise(server, original);
  const after = await ffprobe(bytes);
  expect([codecsOf(after), hasIndexFirst(bytes), await pictureHash(bytes)]).toEqual([
    "hevc,aac",
    true,
    await pictureHash(original),
  ]);
  expect(after.streams[0]).toMatchObject({
    codec_tag_string: "hvc1",
    color_transfer: "arib-std-b67",
    color_primaries: "bt2020",
    side_data_list: [{ rotation: 90 }],
  });
  expect(bytes.toString("latin1")).not.toMatch(/Secret|\+51\.5/);
  expect([tags.m, tags.dim, Math.round(tags.duration), tags.image]).toEqual([
    "video/mp4",
    "180x320",
    3,
    undefined,
  ]);
  expect((await alice.publish(server, original)).nip94).toContainEqual(["dim", "180x320"]);
});

test("cleans every common container and sound format", async () => {
  const server = await startSepal();
  const cases = [
    [`${PICTURE()} ${H264}`, "silent.mp4", "video/mp4", "h264"],
    [
      `${PICTURE()} ${SOUND} ${SOUND} -map 0 -map 1 -map 2 ${H264} -movflags frag_keyframe`,
      "two.mp4",
      "video/mp4",
      "h264,aac,aac",
    ],
    [`${PICTURE()} ${SOUND} -c:v libvpx -deadline realtime -c:a libopus`, "a.webm", "video/webm", "vp8,opus"],
    [`${PICTURE()} ${SOUND} ${H264} -bf 2 -c:a aac`, "a.mkv", "video/mp4", "h264,aac"],
    [SOUND, "a.m4a", "audio/mp4", "aac"],
    [SOUND, "a.mp3", "audio/mpeg", "mp3"],
    [SOUND, "a.ogg", "audio/ogg", "vorbis"],
    [SOUND, "a.opus", "audio/ogg", "opus"],
    [SOUND, "a.flac", "audio/flac", "flac"],
    [SOUND, "a.wav", "audio/wav", "pcm_s16le"],
    [SOUND, "a.aac", "audio/aac", "aac"],
    [SOUND, "sound.webm", "audio/webm", "opus"],
  ];
  for (const [source, name, type, codecs] of cases) {
    const { bytes, tags } = await alice.optimise(server, await clip(`${source} ${SECRETS} ${name}`));
    const probed = await ffprobe(bytes);
    const seen = [
      name,
      tags.m,
      codecsOf(probed),
      Math.round(tags.duration),
      Math.round(probed.format.duration),
      bytes.includes("Secret"),
    ];
    expect(seen).toEqual([name, type, codecs, 3, 3, false]);
  }
});

test("refuses a clip that is cut short or has a track that it would lose, and stores nothing", async () => {
  const server = await startSepal();
  for (const output of [
    `${H264} last.mp4`,
    `${H264} -movflags +faststart first.mp4`,
    "-c:v libvpx -deadline realtime a.webm",
  ]) {
    const whole = await clip(`${PICTURE()} ${output}`);
    expect(await verdict(alice.media(server, whole.subarray(0, whole.length / 2))), output).toMatch(
      /^422 The recording is cut short.*use \/upload/,
    );
  }
  for (const output of [
    `${H264} -c:a adpcm_ima_qt a.mov`,
    "-c:v mpeg4 -c:a aac a.mp4",
    "-c:v ffv1 -c:a aac a.mkv",
  ]) {
    expect(await verdict(alice.post(server, await clip(`${PICTURE()} ${SOUND} ${output}`))), output).toMatch(
      /^422 .*cannot copy\. Installing ffmpeg .*use \/upload.*leaves its metadata in/,
    );
  }
  expect([await server.stored(), await server.spooled()]).toEqual([[], []]);
});

test("refuses sound and WebM that lack their end", async () => {
  const server = await startSepal();
  for (const output of ["a.wav", "a.opus", "a.webm"]) {
    const whole = await clip(`${SOUND} ${output}`);
    expect(await verdict(alice.media(server, whole.subarray(0, whole.length * 0.97))), output).toMatch(
      /^422 .*cut short/,
    );
  }
});

test("leaves out what an edit list has trimmed off, and counts from a late start", async () => {
  const server = await startSepal();
  const trimmed = await clip(`${PICTURE("320x180", 8)} ${H264} -g 15 a.mov`);
  trimmed.writeUInt32BE(3000, trimmed.lastIndexOf("elst") + 12);
  const { bytes, tags } = await alice.optimise(server, trimmed);
  expect([tags.duration, Math.round((await ffprobe(bytes)).streams[0].nb_frames / 15)]).toEqual(["3", 3]);
  expect(
    (await alice.optimise(server, await clip(`${PICTURE()} ${H264} -output_ts_offset 100 a.mkv`))).tags
      .duration,
  ).toMatch(/^(3|2\.9)/);
});

test("with ffmpeg, gives an upright poster that resizes like any image and goes with its video", async () => {
  const server = await startSepal({}, {}, WITH_FFMPEG);
  const { tags } = await alice.optimise(server, await phoneClip(`${HEVC} -pix_fmt yuv420p10le`));
  const shapes = await Promise.all(
    [tags.image, tags.thumb, `${tags.image}?w=64`].map((url) => server.bytes(url).then(shapeOf)),
  );
  expect([shapes, typeof tags.blurhash]).toEqual([["jpeg 180x320", "webp 180x320", "jpeg 64x114"], "string"]);
  await alice.delete(server, tags.x);
  await expect.poll(server.stored).toEqual([]);
});

test("ffmpeg opens no file that a playlist names", async () => {
  const dir = await ffmpegIn(`${PICTURE()} ${H264} -f hls list.m3u8`, `${PICTURE()} ${H264} whole.mp4`);
  const flags = { input: [], output: ["-s", "32x18", "-pix_fmt", "rgb24"] };
  const frameOf = (name) => Ffmpeg.find(process.env.PATH).frames(join(dir, name), flags, 1, 60_000);
  expect(await frameOf("whole.mp4")).toHaveLength(32 * 18 * 3);
  await expect(frameOf("list.m3u8")).rejects.toThrow(/whitelist/);
});

test("a cleaned clip, and HLS that a client made itself, play and seek in Chromium", async () => {
  const server = await startSepal();
  const page = await openPage();
  await page.goto(`${server.url}/health`);
  expect(await playAndSeek(page, (await alice.optimise(server, await phoneClip(H264))).url)).toEqual({
    width: 180,
    isPast: true,
  });

  const dir = await ffmpegIn(
    `${PICTURE()} ${SOUND} ${H264} -g 15 -f hls -hls_time 1 -hls_playlist_type vod list.m3u8`,
  );
  let playlist = await readFile(join(dir, "list.m3u8"), "utf8");
  for (const name of (await readdir(dir)).filter((file) => file.endsWith(".ts"))) {
    playlist = playlist.replace(
      name,
      `${(await alice.publish(server, await readFile(join(dir, name)))).sha256}.ts`,
    );
  }
  expect(await playAndSeek(page, (await alice.publish(server, playlist)).url)).toEqual({
    width: 320,
    isPast: true,
  });
});
