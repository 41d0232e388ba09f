import { expect, test } from "vitest";
import { openPage, playAndSeek } from "../support/browser.ts";
import {
  clip,
  codecsOf,
  ffmpegAfter,
  ffprobe,
  H264,
  PICTURE,
  pictureHash,
  played,
  remade,
  replaced,
  SECRETS,
  SOUND,
  WITH_FFMPEG,
  withEdits,
} from "../support/clips.ts";
import { command } from "../support/command.ts";
import { noise } from "../support/fixtures.ts";
import { pixelAt } from "../support/images.ts";
import { alice } from "../support/person.ts";
import { findBuild } from "../support/process.ts";
import { startSepal, verdict } from "../support/sepal.ts";

const start = (timings) => startSepal({}, timings, WITH_FFMPEG);
/** A busy machine must not make a test fail. */
const PATIENT = { conversion: 120_000 };
const VIDEO = `${PICTURE()} ${SOUND}`;

test("converts older formats to what browsers play, whole and with no tags", async () => {
  const server = await start(PATIENT);
  const cases = [
    [`${VIDEO} -c:v mpeg4 -c:a mp2`, "a.avi", "video/mp4", "h264,aac"],
    [`${VIDEO} -c:v mjpeg -c:a pcm_u8`, "camera.mov", "video/mp4", "h264,aac"],
    [`${PICTURE("176x144")} ${SOUND} -c:v h263 -c:a aac`, "a.3gp", "video/mp4", "h264,aac"],
    [VIDEO, "a.wmv", "video/mp4", "h264,aac"],
    [`${VIDEO} -c:v mpeg2video -flags +ildct+ilme`, "a.mpg", "video/mp4", "h264,aac"],
    [`${VIDEO} -c:v libtheora`, "a.ogv", "video/mp4", "h264,aac"],
    [`${SOUND} -c:a alac`, "a.m4a", "audio/flac", "flac"],
    [SOUND, "a.aiff", "audio/flac", "flac"],
    [`${SOUND} -c:a adpcm_ms`, "a.wav", "audio/mp4", "aac"],
    [`${SOUND} -c:a libspeex`, "a.spx", "audio/mp4", "aac"],
    [SOUND, "a.caf", "audio/flac", "flac"],
    [SOUND, "a.au", "audio/flac", "flac"],
    [SOUND, "a.tta", "audio/flac", "flac"],
    [SOUND, "a.w64", "audio/flac", "flac"],
    [`${SOUND} -rf64 always`, "long.wav", "audio/wav", "pcm_s16le"],
    [SOUND, "a.wma", "audio/mp4", "aac"],
  ];
  for (const [source, name, type, codecs] of cases) {
    const { bytes, tags } = await alice.optimise(server, await clip(`${source} ${SECRETS} ${name}`));
    const { frames, seconds } = await played(bytes);
    expect([
      name,
      tags.m,
      codecsOf(await ffprobe(bytes)),
      frames,
      Math.round(seconds),
      Math.round(tags.duration),
    ]).toEqual([name, type, codecs, type === "video/mp4" ? 45 : 0, 3, 3]);
    expect(bytes.toString("latin1"), name).not.toMatch(/Secret|\+51\.5|x264/);
  }
  await expect.poll(server.spooled).toEqual([]);
});

test("converts by NIP-96 too, and the result plays in Chromium", async () => {
  const server = await start(PATIENT);
  const { url, image } = await alice.posted(server, await clip(`${VIDEO} a.wmv`));
  const page = await openPage();
  await page.goto(`${server.url}/health`);
  expect([await playAndSeek(page, url), typeof image]).toEqual([{ width: 320, isPast: true }, "string"]);
});

test("converts only the sound where the picture can be copied, and keeps the turn either way", async () => {
  const server = await start(PATIENT);
  const turned = (codecs) =>
    clip(`${VIDEO} ${codecs} plain.mov`, "-i plain.mov -c copy -metadata:s:v rotate=90 a.mov");
  const sent = await turned(`${H264} -c:a adpcm_ima_qt`);
  const { bytes, tags } = await alice.optimise(server, sent);
  expect([codecsOf(await ffprobe(bytes)), await pictureHash(bytes), tags.dim]).toEqual([
    "h264,aac",
    await pictureHash(sent),
    "180x320",
  ]);
  expect((await alice.optimise(server, await turned("-c:v mpeg4"))).tags.dim).toBe("180x320");
});

test("converts a copy that failed its check, and what was spliced, without the parts that were cut out", async () => {
  const server = await start(PATIENT);
  const joined = Buffer.concat([await clip(`${SOUND} a.ogg`), await clip(`${SOUND} a.ogg`)]);
  expect(Math.round((await played((await alice.optimise(server, joined)).bytes)).seconds)).toBe(6);

  const spliced = withEdits(await clip(`${PICTURE("320x180", 6)} ${H264} -g 15 a.mov`), [0, 1], [4, 1]);
  const { bytes, tags } = await alice.optimise(server, spliced);
  expect([(await ffprobe(bytes)).streams[0].nb_frames, tags.duration]).toEqual(["30", "2"]);
});

test("keeps a converted picture transparent", async () => {
  const server = await start(PATIENT);
  const red = "-f lavfi -i color=red@0.3:s=64x64:d=1,format=argb";
  for (const command of [
    `${red} -c:v qtrle a.mov`,
    `${red} -f lavfi -i sine=d=1 -c:v libvpx-vp9 -c:a alac a.mkv`,
  ]) {
    const { bytes, type } = await alice.optimise(server, await clip(command));
    const [, , , alpha] = await pixelAt(
      await remade(bytes, "-c:v libvpx-vp9 -i file -frames:v 1 a.png"),
      0.5,
      0.5,
    );
    expect([type, Math.abs(alpha - 77) < 4]).toEqual(["video/webm", true]);
  }
});

test("fills a gap in the sound, passes over a track that is empty, and knows a DV tape by its bytes", async () => {
  const server = await start(PATIENT);
  const cases = [
    [`${VIDEO} -c:v mpeg2video -af aselect=not(between(t\\,1\\,2)) a.mpg`, { frames: 45, seconds: 3 }],
    [`${VIDEO} -af aselect=0 -c:a pcm_s16le a.avi`, { frames: 45, seconds: 0 }],
    [`${PICTURE("720x576", 1)} -r 25 -pix_fmt yuv420p a.dv`, { frames: 25, seconds: 0 }],
  ];
  for (const [command, expected] of cases) {
    const { url, m } = await alice.posted(server, await clip(command));
    const { frames, seconds } = await played(await server.bytes(url));
    expect([m, { frames, seconds: Math.round(seconds) }], command).toEqual(["video/mp4", expected]);
  }
});

test("refuses with the reason what cannot be converted, or not in time, and stores nothing", async () => {
  const server = await start(PATIENT);
  const avi = await clip(`${VIDEO} a.avi`);
  const key = "00".repeat(16);
  const refusals = [
    [avi.subarray(0, avi.length / 2), /is cut short/],
    [noise(), /in no format that this server can read/],
    ["ffconcat version 1.0\nfile 1\n", /in no format that this server can read/],
    [
      replaced(await clip(`${VIDEO} ${H264} -c:a alac a.mov`), "alac", "apac"),
      /sound is in a format .* cannot decode/,
    ],
    [
      await clip(
        `${VIDEO} ${H264} -encryption_scheme cenc-aes-ctr -encryption_key ${key} -encryption_kid ${key} a.mp4`,
      ),
      /is encrypted/,
    ],
  ];
  for (const [bytes, reason] of refusals)
    expect(await verdict(alice.media(server, bytes, { "content-type": "video/mp4" }))).toMatch(reason);

  const hurried = await start({ conversion: 1500 });
  const long = await clip(
    "-f lavfi -i color=s=1920x1080:r=25:d=1 -c:v mpeg4 one.avi",
    "-stream_loop 299 -i one.avi -c copy a.avi",
  );
  expect(await verdict(alice.media(hurried, long))).toMatch(/^422 .*longer than the limit of 1.5 s/);
  for (const one of [server, hurried]) expect([await one.stored(), await one.spooled()]).toEqual([[], []]);
});

test("ffmpeg 7 converts a long picture with a short sound, though it reports no progress once the sound has ended", async () => {
  const program = findBuild("ffmpeg", /^ffmpeg version [78]\.1/m, "ffmpeg 7.1 or 8.1");
  // However fast the machine, it takes long enough to be judged.
  const server = await startSepal({}, PATIENT, await ffmpegAfter('set -- -readrate 10 "$@"', { program }));
  const avi = await clip(`${PICTURE("320x180", 40)} -f lavfi -i sine=duration=2 -c:v mpeg4 -c:a mp2 a.avi`);
  expect((await played((await alice.optimise(server, avi)).bytes)).frames).toBe(600);
});

test("the doctor finds an ffmpeg that has no libx264", async () => {
  const port = new URL((await start()).url).port;
  const doctor = async ({ programPath: PATH }) =>
    (await command(["doctor"], { env: { PATH, SEPAL_PORT: port } })).stdout;
  expect(await doctor(WITH_FFMPEG)).toMatch(/ok +ffmpeg writes the formats/);
  expect(await doctor(await ffmpegAfter('case "$*" in *libx264*) exit 1;; esac'))).toMatch(
    /problem +ffmpeg cannot write H.264/,
  );
});
