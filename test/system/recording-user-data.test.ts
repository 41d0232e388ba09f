import { expect, test } from "vitest";
import {
  av1Cam,
  CAPTIONS,
  clip,
  dashCam,
  ffprobe,
  HEVC,
  PICTURE,
  pictureHash,
  remade,
  replaced,
  SOUND,
  WITH_FFMPEG,
  withBoxes,
} from "../support/clips.ts";
import { alice } from "../support/person.ts";
import { startSepal } from "../support/sepal.ts";

const HDR_BOXES = {
  mdcv: "33c286c41d4c0bb884d03e803d1340420098968000000032",
  clli: "03e80190",
  dvvC: `0100102540${"00".repeat(19)}`,
};

const sideData = async (bytes) => (await ffprobe(bytes)).streams[0].side_data_list;

test("takes a camera's user data out of H.264 in every container, and keeps the picture and its captions", async () => {
  const server = await startSepal({}, {}, WITH_FFMPEG);
  const stream = await dashCam();
  for (const name of ["a.mp4", "a.mkv", "a.flv", "a.ts"]) {
    const sent = await remade(stream, `-fflags +genpts -f h264 -i file -c copy ${name}`);
    const { bytes } = await alice.optimise(server, sent);
    expect(sent.toString("latin1"), name).toMatch(/x264.*Secret/s);
    expect(bytes.toString("latin1"), name).not.toMatch(/x264|Secret/);
    expect([name, bytes.includes(CAPTIONS, 0, "latin1"), await pictureHash(bytes)]).toEqual([
      name,
      true,
      await pictureHash(sent),
    ]);
  }
});

test("takes it out of HEVC's configuration and of AV1, and keeps HDR's levels", async () => {
  const server = await startSepal();
  const levels = "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50)";
  const hevc = HEVC.replace("log-level=none", `log-level=none:${levels}`);
  const av1 = await av1Cam();
  const files = [
    await clip(`${PICTURE()} ${hevc} a.mp4`),
    await clip(`${PICTURE()} ${hevc} a.mkv`),
    await remade(av1, "-f obu -i file -c copy a.mp4"),
    await remade(av1, "-f obu -i file -c copy a.webm"),
  ];
  for (const [index, sent] of files.entries()) {
    const { bytes } = await alice.optimise(server, sent);
    expect([sent, bytes].map((file) => /x265|Secret/.test(file.toString("latin1")))).toEqual([true, false]);
    expect(await pictureHash(bytes)).toBe(await pictureHash(sent));
    expect(bytes.includes("33c286c41d4c0bb8", 0, "hex")).toBe(index < 2);
  }
});

test("keeps what the container says of HDR and Dolby Vision, from MP4 and from Matroska", async () => {
  const server = await startSepal();
  const movie = withBoxes(await clip(`${PICTURE()} ${HEVC} a.mp4`), HDR_BOXES);
  const expected = await sideData(movie);
  expect(expected).toHaveLength(3);
  for (const sent of [movie, await remade(movie, "-i file -c copy a.mkv")])
    expect(await sideData((await alice.optimise(server, sent)).bytes)).toEqual(
      expect.arrayContaining(expected),
    );

  const { bytes } = await alice.optimise(server, replaced(movie, "hvc1", "dvh1"));
  expect([(await ffprobe(bytes)).streams[0].codec_tag_string, await pictureHash(bytes)]).toEqual([
    "dvh1",
    await pictureHash(movie),
  ]);
});

test("takes the tags out of a sound codec's own headers", async () => {
  const server = await startSepal();
  for (const codec of ["libvorbis", "flac"]) {
    const ogg = await clip(`${SOUND} -c:a ${codec} a.ogg`);
    // With a layout that is not the usual one, FLAC's header in Matroska has a block of comments.
    const options = codec === "flac" ? "-af aformat=channel_layouts=2.1 -c:a flac" : "-c copy";
    const sent = await remade(ogg, `-i file ${options} a.mka`);
    const { bytes } = await alice.optimise(server, sent);
    const header = /vorbis.{4}(Lavf|Xiph)|WAVEFORMAT/s;
    expect(
      [sent, bytes].map((file) => header.test(file.toString("latin1"))),
      codec,
    ).toEqual([true, false]);
    expect(Math.round((await ffprobe(bytes)).format.duration)).toBe(3);
  }
});
