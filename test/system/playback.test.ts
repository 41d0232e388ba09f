import { dirname } from "node:path";
import sharp from "sharp";
import { expect, test } from "vitest";
import { openPage, watch } from "../support/browser.ts";
import {
  clip,
  codecsOf,
  ffprobe,
  H264,
  HEVC,
  PICTURE,
  pictureHash,
  remade,
  WITH_FFMPEG,
  withEdits,
} from "../support/clips.ts";
import { difference, pixelAt } from "../support/images.ts";
import { alice } from "../support/person.ts";
import { findBuild } from "../support/process.ts";
import { sha256 } from "../support/scratch.ts";
import { startSepal, verdict } from "../support/sepal.ts";

const start = (programs = WITH_FFMPEG, conversion = 120_000) => startSepal({}, { conversion }, programs);
const VIDEO = `${PICTURE("160x96", 1)} -f lavfi -i sine=d=1:r=48000`;

async function pageOn(server) {
  const page = await openPage();
  await page.goto(`${server.url}/health`);
  return page;
}

test("converts the track that some browser would not play and copies the other, and Chromium gets picture and sound", async () => {
  const server = await start();
  const page = await pageOn(server);
  const cases = [
    [`${H264} -c:a ac3 a.mkv`, "picture"],
    [`${H264} -c:a dca -strict -2 a.mkv`, "picture"],
    [`${H264} -c:a libvorbis a.mkv`, "picture"],
    [`${H264} -c:a pcm_s16le a.mov`, "picture"],
    ["-c:v prores_ks -c:a pcm_s16le a.mov"],
    [`${H264} -pix_fmt yuv422p10le -c:a libmp3lame a.mp4`, "sound"],
  ];
  for (const [output, copied] of cases) {
    const sent = await clip(`${VIDEO} ${output}`);
    const { bytes, url } = await alice.optimise(server, sent);
    const probed = await ffprobe(bytes);
    expect([codecsOf(probed), probed.streams[0].pix_fmt, await watch(page, url)], output).toMatchObject([
      copied === "sound" ? "h264,mp3" : "h264,aac",
      "yuv420p",
      { width: 160, hasSound: true },
    ]);
    if (copied === "picture") expect(await pictureHash(bytes), output).toBe(await pictureHash(sent));
  }
});

test("without ffmpeg, refuses what no browser plays, and with it gives nobody the copy that was made without", async () => {
  const bare = await startSepal();
  for (const output of ["-c:v prores_ks a.mov", `${H264} -c:a dca -strict -2 a.mkv`])
    expect(await verdict(alice.media(bare, await clip(`${VIDEO} ${output}`)))).toMatch(
      /^422 .*browsers do not all play. Installing ffmpeg/,
    );

  const dolby = await clip(`${VIDEO} ${H264} -c:a ac3 a.mp4`);
  const equipped = await startSepal(bare.options, { conversion: 120_000 }, WITH_FFMPEG);
  const codecsOn = async (server) => codecsOf(await ffprobe((await alice.optimise(server, dolby)).bytes));
  expect([await codecsOn(bare), await codecsOn(equipped)]).toEqual(["h264,ac3", "h264,aac"]);
  expect(codecsOf(await ffprobe(await equipped.bytes(`/nip96/${sha256(dolby)}`)))).toBe("h264,aac");
});

test("refuses slow motion that only an edit list holds", async () => {
  const movie = withEdits(await clip(`${PICTURE()} ${H264} a.mov`), [0, 1], [1, 4]);
  movie.writeUInt32BE(0x4000, movie.lastIndexOf("elst") + 32);
  expect(await verdict(alice.media(await start(), movie))).toMatch(/^422 The recording changes its speed/);
});

test("takes the combs out of a camcorder's video and its poster, and copies one that there is no time for", async () => {
  const fields =
    "-f lavfi -i testsrc2=s=320x240:r=50:d=1,scroll=h=0.02,tinterlace=interleave_top,setfield=tff";
  const combed = await clip(`${fields} ${H264} -flags +ildct+ilme a.mp4`);
  const combing = async (image) => {
    const rows = await sharp(image).greyscale().raw().toBuffer();
    return rows.subarray(320).reduce((sum, grey, at) => sum + Math.abs(grey - rows[at]), 0) / rows.length;
  };
  const frameOf = (video) => remade(video, "-i file -frames:v 1 a.png");
  const [server, hurried] = [await start(), await start(WITH_FFMPEG, 1)];
  const [made, copy] = [await alice.optimise(server, combed), await alice.optimise(hurried, combed)];
  expect([(await ffprobe(made.bytes)).streams[0].field_order, await pictureHash(copy.bytes)]).toEqual([
    "progressive",
    await pictureHash(combed),
  ]);
  const before = await combing(await frameOf(combed));
  for (const image of [
    await frameOf(made.bytes),
    await server.bytes(made.tags.image),
    await server.bytes(copy.tags.image),
  ])
    expect(await combing(image)).toBeLessThan(before / 2);
});

test("takes them out of a lean one too, and leaves it no heavier", async () => {
  const fields = "-f lavfi -i testsrc2=s=320x240:r=50:d=3,tinterlace=interleave_top,setfield=tff";
  const lean = await clip(`${fields} -preset veryfast -crf 32 -pix_fmt yuv420p -flags +ildct+ilme a.mp4`);
  const { bytes } = await alice.optimise(await start(), lean);
  expect((await ffprobe(bytes)).streams[0].field_order).toBe("progressive");
  expect(bytes.length).toBeLessThanOrEqual(lean.length);
});

test("makes 720p of a longer one in 1080i, with every frame", async () => {
  const long = await clip(
    `-f lavfi -i testsrc2=s=1920x1080:r=1:d=8,setfield=tff ${H264} -flags +ildct+ilme a.mp4`,
  );
  const { streams } = await ffprobe((await alice.optimise(await start(), long)).bytes);
  expect(streams).toMatchObject([{ field_order: "progressive", height: 720, nb_frames: "8" }]);
});

/** An odd shape, since browsers tell HD by its height alone. The box keeps its first frame from being passed over as blank. */
const RED = (height, colour = "0xC83C28") =>
  `-f lavfi -i color=c=${colour}:s=64x${height}:r=5:d=1,drawbox=h=ih/4:c=white:t=fill`;
const tagged = (matrix, primaries, transfer) =>
  `-colorspace ${matrix} -color_primaries ${primaries} -color_trc ${transfer}`;
const P3 = tagged("bt709", "smpte432", "iec61966-2-1");
const HDR = (transfer) =>
  `-c:v libvpx-vp9 -deadline realtime -pix_fmt yuv420p10le ${tagged("bt2020nc", "bt2020", transfer)} a.webm`;

test.each([
  ["the system's ffmpeg", () => process.env.PATH],
  ["ffmpeg 7", () => dirname(findBuild("ffmpeg", /^ffmpeg version [78]\.1/m, "ffmpeg 7.1 or 8.1"))],
])(
  "with %s, posters and converted videos have the colours that Chromium shows for the original",
  async (_, programPath) => {
    const server = await startSepal(
      { transcode: true },
      { conversion: 120_000 },
      { programPath: programPath() },
    );
    const page = await pageOn(server);
    const videos = [
      [`${RED(720)} ${H264} a.mp4`],
      [`${RED(720)} ${H264} -pix_fmt yuv444p a.mp4`],
      [`${RED(720)} -c:v mjpeg -q:v 2 a.avi`, [200, 60, 40]],
      [`${RED(480)} ${H264} -pix_fmt yuv444p ${P3} a.mp4`],
      [`${RED(64, "0xA09080")} ${HDR("arib-std-b67")}`],
      [`${RED(64, "0x807870")} ${HDR("smpte2084")}`],
      [`${RED(720)},format=rgb24 -c:v qtrle a.mov`, [200, 60, 40]],
    ];
    for (const [command, known] of videos) {
      const sent = await clip(command);
      const { tags } = await alice.optimise(server, sent);
      const plain = Object.fromEntries((await alice.publish(server, sent)).nip94);
      const expected = known ?? (await watch(page, plain.url)).colour;
      for (const url of [tags.url, tags.image, known ? [] : plain.image].flat())
        expect(
          difference((await watch(page, url)).colour, expected),
          `${command} ${url}`,
        ).toBeLessThanOrEqual(6);
    }
  },
);

test("a poster shows something: after a fade, of HDR with half its tags, and on white where it is transparent", async () => {
  const server = await start();
  const posterOf = async (command) =>
    server.bytes((await alice.optimise(server, await clip(command))).tags.image);
  for (const command of [
    `${PICTURE("160x96", 12)} -vf fade=in:st=1.5:d=1 ${H264} a.mp4`,
    `${PICTURE("160x96", 1)} ${HEVC} -bsf:v hevc_metadata=transfer_characteristics=18 a.mp4`,
  ])
    expect((await sharp(await posterOf(command)).stats()).channels[0].stdev, command).toBeGreaterThan(60);
  const sticker =
    "-f lavfi -i color=black@0:s=64x64:d=0.2,format=yuva420p,drawbox=h=16:c=red:t=fill:replace=1 -c:v libvpx-vp9 a.webm";
  expect(difference(await pixelAt(await posterOf(sticker), 0.5, 0.7), [255, 255, 255])).toBeLessThan(6);
});
