import { readdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { openPage, playAndSeek } from "../support/browser.ts";
import {
  av1Cam,
  CAPTIONS,
  clip,
  dashCam,
  ffmpegIn,
  H264,
  HEVC,
  PICTURE,
  pictureHash,
  played,
  remade,
  SECRETS,
  SOUND,
  WITH_FFMPEG,
} from "../support/clips.ts";
import { alice } from "../support/person.ts";
import { scratchDir } from "../support/scratch.ts";
import { startSepal, verdict } from "../support/sepal.ts";

const LEAKS = /Secret|x26[45]|\+51\.5/;
const FRAGMENTED = "-movflags frag_keyframe+empty_moov+default_base_moof";

/** Sends a segment by NIP-96, insists that it keeps its length and loses its secrets, and gives its URL and bytes. */
async function send(server, segment) {
  const { url } = await alice.posted(server, segment);
  const bytes = await server.bytes(url);
  expect(bytes.length).toBe(segment.length);
  expect(bytes.toString("latin1")).not.toMatch(LEAKS);
  return { url, bytes };
}

test.each([
  ["one fragmented file, by byte ranges", "-hls_segment_type fmp4 -hls_flags single_file"],
  ["fragmented segments", "-hls_segment_type fmp4"],
  ["one transport stream, by byte ranges", "-hls_flags single_file"],
  ["transport stream segments", "-hls_segment_type mpegts"],
])("HLS of %s plays in Chromium after NIP-96 has cleaned it", async (_, layout) => {
  const server = await startSepal();
  const source = join(await scratchDir(), "cam.h264");
  await writeFile(source, await dashCam());
  const dir = await ffmpegIn(
    `-fflags +genpts -i ${source} ${SOUND} -c:v copy ${SECRETS} -hls_time 1 -hls_playlist_type vod ${layout} list.m3u8`,
  );
  let playlist = await readFile(join(dir, "list.m3u8"), "utf8");
  const [sent, served] = [[], []];
  for (const name of (await readdir(dir)).filter((file) => file !== "list.m3u8").sort()) {
    sent.push(await readFile(join(dir, name)));
    const { url, bytes } = await send(server, sent.at(-1));
    served.push(bytes);
    playlist = playlist.replaceAll(name, url);
  }
  const [before, after] = [Buffer.concat(sent), Buffer.concat(served)];
  expect(before.toString("latin1")).toMatch(LEAKS);
  expect([await pictureHash(after), await played(after), after.includes(CAPTIONS, 0, "latin1")]).toEqual([
    await pictureHash(before),
    await played(before),
    true,
  ]);

  const page = await openPage();
  await page.goto(`${server.url}/health`);
  const { url } = await alice.posted(server, playlist);
  expect(await playAndSeek(page, url)).toEqual({ width: 320, isPast: true });
});

test("cleans HEVC and AV1 in place, with the header and in a segment that comes without it", async () => {
  const server = await startSepal({ transcode: true }, {}, WITH_FFMPEG);
  const renditions = [
    await clip(`${PICTURE()} ${HEVC.replace("none", "none:repeat-headers=1")} ${FRAGMENTED} a.mp4`),
    await remade(await av1Cam(), `-f obu -i file -c copy ${FRAGMENTED.replace("empty", "delay")} a.mp4`),
  ];
  for (const sent of renditions) {
    const at = sent.indexOf("moof") - 4;
    expect(sent.subarray(at).toString("latin1")).toMatch(LEAKS);
    const [whole, header, segment] = await Promise.all(
      [sent, sent.subarray(0, at), sent.subarray(at)].map(
        async (segment) => (await send(server, segment)).bytes,
      ),
    );
    expect([await pictureHash(whole), Buffer.concat([header, segment])]).toEqual([
      await pictureHash(sent),
      whole,
    ]);
  }
});

test("blanks the tracks that are neither picture nor sound", async () => {
  const server = await startSepal();
  const notes = join(await scratchDir(), "notes.srt");
  await writeFile(notes, "1\n00:00:00,000 --> 00:00:03,000\nSecret 51.5N\n");
  const mp4 = await clip(`${PICTURE()} ${SOUND} -i ${notes} ${H264} -c:s mov_text ${FRAGMENTED} a.mp4`);
  const stream = await clip(`${PICTURE()} ${SOUND} ${H264} -metadata service_name=Secret a.ts`);
  for (const sent of [mp4, stream]) {
    expect(sent.includes("Secret")).toBe(true);
    expect(await played((await send(server, sent)).bytes)).toEqual(await played(sent));
  }
  await send(server, mp4.subarray(mp4.indexOf("moof") - 4));
});

test("keeps the timestamp of packed sound, and nothing else of its tag", async () => {
  const frame = (name, text) => `${name}\0\0\0${String.fromCharCode(text.length)}\0\0${text}`;
  const timestamp = frame("PRIV", "com.apple.streaming.transportStreamTimestamp\0\0\0\0\0\0\x01\x02\x03");
  const frames = frame("TIT2", "\0Secret") + timestamp;
  const tag = Buffer.from(`ID3\x04\0\0\0\0\0${String.fromCharCode(frames.length)}${frames}`, "latin1");
  const sound = await clip(`${SOUND} a.aac`);
  const { bytes } = await send(await startSepal(), Buffer.concat([tag, sound]));
  expect([bytes.includes(timestamp, 0, "latin1"), bytes.subarray(tag.length)]).toEqual([true, sound]);
});

test("refuses a segment that is cut short", async () => {
  const server = await startSepal();
  for (const output of [`${FRAGMENTED} a.mp4`, "a.ts"]) {
    const whole = await clip(`${PICTURE()} ${H264} ${output}`);
    expect(await verdict(alice.post(server, whole.subarray(0, -1000)))).toMatch(/^422 .*cut short/);
  }
});
