import { expect, test } from "vitest";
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
  SOUND,
  soundHash,
  WITH_FFMPEG,
  withEdits,
} from "../support/clips.ts";
import { pixelAt, shapeOf } from "../support/images.ts";
import { alice, bob } from "../support/person.ts";
import { startSepal, verdict } from "../support/sepal.ts";

const WHOLE = { frames: 45, seconds: 3 };

test("drops an iPhone's spatial sound, in whichever place it comes, and keeps the picture and the AAC", async () => {
  const server = await startSepal();
  for (const order of [
    "-c:a:0 aac -c:a:1 alac",
    "-c:a:0 alac -c:a:1 aac -disposition:a:0 0 -disposition:a:1 default",
  ]) {
    const movie = await clip(`${PICTURE()} ${SOUND} -map 0 -map 1 -map 1 ${H264} ${order} a.mov`);
    const { bytes } = await alice.optimise(server, replaced(movie, "alac", "apac"));
    expect([codecsOf(await ffprobe(bytes)), await played(bytes)]).toEqual(["h264,aac", WHOLE]);
  }
});

test("never lets a spare track stand in for the main one", async () => {
  const movie = await clip(`${PICTURE()} ${SOUND} -map 0 -map 1 -map 1 ${H264} -c:a:0 alac -c:a:1 aac a.mov`);
  expect(await verdict(alice.media(await startSepal(), movie))).toMatch(
    /^422 The recording's sound is in a format/,
  );
});

test("keeps every frame of a stream with no whole key frame, and under an edit that runs to the end", async () => {
  const server = await startSepal();
  const refreshing = await clip(
    `${PICTURE("176x144", 4)} -c:v libx264 -pix_fmt yuv420p -x264-params intra-refresh=1:keyint=15 whole.mp4`,
    "-ss 1 -i whole.mp4 -c copy a.mp4",
  );
  const rendition = await clip(
    `${PICTURE()} ${SOUND} ${H264} -bf 2 -g 15 -movflags frag_keyframe+delay_moov+default_base_moof a.mp4`,
  );
  const plain = await clip(`${PICTURE()} ${H264} a.mp4`);
  for (const [sent, same] of [[refreshing], [rendition], [withEdits(plain, [0, 0]), plain]]) {
    const { bytes, tags } = await alice.optimise(server, sent);
    expect([await pictureHash(bytes), Math.round(tags.duration)]).toEqual([
      await pictureHash(same ?? sent),
      3,
    ]);
  }
});

test("leaves nothing in the file of the sound that was trimmed off a Live Photo, at either end", async () => {
  const movie = await clip("-f lavfi -i anoisesrc=d=4:r=8000:seed=1 -c:a pcm_s16le a.mov");
  const start = movie.indexOf("mdat") + 4;
  const samples = (from, to) => movie.subarray(start + from * 16_000, start + to * 16_000);
  const { bytes, tags } = await alice.optimise(await startSepal(), withEdits(movie, [1.5, 1]));
  expect([tags.duration, await played(bytes)]).toEqual(["1", { frames: 0, seconds: 1 }]);
  expect(bytes.subarray(bytes.indexOf("mdat")).subarray(-16_016).includes(samples(1.5, 2.5))).toBe(true);
  for (const [from, to] of [
    [1.499, 1.5],
    [2.5, 2.501],
  ])
    expect(bytes.includes(samples(from, to))).toBe(false);
});

test("shows just the trimmed frames of a video whose frames are stored out of order", async () => {
  const movie = await clip(`${PICTURE("320x180", 6)} ${H264} -bf 3 -g 15 a.mov`);
  const trimmed = withEdits(movie, [1.6, 2]);
  const { bytes, tags } = await alice.optimise(await startSepal(), trimmed);
  expect([tags.duration, await pictureHash(bytes)]).toEqual(["2", await pictureHash(trimmed)]);
  expect(Number((await ffprobe(bytes)).streams[0].nb_frames)).toBeLessThan(30 + 15);
});

test("makes no recording heavier by more than 2%, however small its packets", async () => {
  const server = await startSepal();
  const quiet = "-f lavfi -i anoisesrc=d=20:r=44100:a=0.1:seed=1 -ac 1";
  for (const command of [
    `${quiet} -aac_coder fast -b:a 32k a.m4a`,
    `${quiet} -c:a libopus -b:a 16k a.webm`,
    `-f lavfi -i color=s=64x64:r=30000/1001:d=20 ${quiet} ${H264} -bf 2 -aac_coder fast -b:a 32k a.mp4`,
  ]) {
    const sent = await clip(command);
    const { bytes } = await alice.optimise(server, sent);
    expect([bytes.length <= 1.02 * sent.length, await played(bytes)], command).toEqual([
      true,
      await played(sent),
    ]);
  }
});

test("gives a loop the very same samples, also behind zeros that a tagger has left", async () => {
  const server = await startSepal();
  const mp3 = await clip(`${SOUND} -q:a 4 -id3v2_version 0 a.mp3`);
  const loops = [
    [mp3],
    [await clip(`${SOUND} -ac 2 -ar 22050 a.mp3`)],
    [await clip(`${SOUND} a.opus`)],
    [await clip("-f lavfi -i anoisesrc=d=3:seed=1 a.ogg")],
    [await clip(`${SOUND} -c:a libopus a.webm`)],
    [await clip(`${SOUND} a.m4a`)],
    [Buffer.concat([Buffer.alloc(400), mp3]), mp3],
    [Buffer.concat([Buffer.alloc(20_000), mp3]), mp3, { "content-type": "audio/mpeg" }],
  ];
  for (const [index, [sent, same = sent, headers]] of loops.entries()) {
    const { bytes } = await alice.optimise(server, sent, headers);
    expect([index, await soundHash(bytes), bytes.length <= 1.02 * same.length]).toEqual([
      index,
      await soundHash(same),
      true,
    ]);
  }
});

test("copies a late sound whose last packet holds only a few samples", async () => {
  const movie = await clip(
    `${PICTURE("64x64", 2)} -itsoffset 0.1 -f lavfi -i sine=r=48000,atrim=end_sample=47126 ${H264} a.mp4`,
  );
  expect(await played((await alice.optimise(await startSepal(), movie)).bytes)).toEqual(await played(movie));
});

test("keeps a sticker transparent", async () => {
  const sticker = await clip(
    "-f lavfi -i color=red@0.3:s=64x64:d=0.5,format=yuva420p -c:v libvpx-vp9 a.webm",
  );
  const { bytes } = await alice.optimise(await startSepal(), sticker);
  const [, , , alpha] = await pixelAt(
    await remade(bytes, "-c:v libvpx-vp9 -i file -frames:v 1 a.png"),
    0.5,
    0.5,
  );
  expect(Math.abs(alpha - 77)).toBeLessThan(4);
});

test("makes the poster of a motion photo from its main track, and puts that first", async () => {
  const server = await startSepal({}, {}, WITH_FFMPEG);
  const movie = await clip(`${PICTURE("640x480", 0.1)} ${PICTURE()} -map 0 -map 1 ${H264} a.mp4`);
  const { bytes, tags } = await alice.optimise(server, movie);
  const plain = Object.fromEntries((await alice.publish(server, movie)).nip94);
  for (const { image, dim } of [tags, plain])
    expect([await shapeOf(await server.bytes(image)), dim]).toEqual(["jpeg 320x180", "320x180"]);
  expect(
    (await ffprobe(bytes)).streams.map(({ width, disposition }) => [width, disposition.default]),
  ).toEqual([
    [320, 1],
    [640, 0],
  ]);
});

test("makes a poster that was missed when the file is next sent", async () => {
  const server = await startSepal({}, {}, await ffmpegAfter('mkdir "$HERE/failed" && exit 1'));
  const movie = await clip(`${PICTURE()} ${H264} a.mp4`);
  const first = await alice.optimise(server, movie);
  const again = await bob.optimise(server, movie);
  expect([first.tags.image, again.sha256, typeof again.tags.blurhash]).toEqual([
    undefined,
    first.sha256,
    "string",
  ]);
  expect(await shapeOf(await server.bytes(again.tags.image))).toBe("jpeg 320x180");
});

test("takes whole files whose headers mislead, and calls cut short only those that are", async () => {
  const server = await startSepal();
  const quietStart = "-f lavfi -i anoisesrc=d=3:seed=1,adelay=500 -c:a libmp3lame -q:a 2";
  expect((await alice.optimise(server, await clip(`${quietStart} -write_xing 0 a.mp3`))).tags.duration).toBe(
    "3.528",
  );
  const overstated = await clip(`${PICTURE()} ${SOUND} ${H264} -movflags +faststart a.mp4`);
  const lengthAt = overstated.indexOf("mdat") - 4;
  overstated.writeUInt32BE(overstated.readUInt32BE(lengthAt) + 999, lengthAt);
  expect(await played((await alice.optimise(server, overstated)).bytes)).toEqual(WHOLE);

  const unstated = Buffer.from(overstated).fill(0, lengthAt, lengthAt + 4);
  for (const whole of [unstated, await clip(`${quietStart} a.mp3`), await clip(`${SOUND} a.flac`)])
    expect(await verdict(alice.media(server, whole.subarray(0, whole.length / 2)))).toMatch(
      /^422 .*cut short/,
    );
});

test("publishes no copy that lacks part of what was sent", async () => {
  const server = await startSepal();
  const tone = (options) => clip(`${SOUND} ${options}`);
  const bare = "-write_xing 0 -id3v2_version 0";
  const files = {
    "frames before the first key frame": await clip(
      `${PICTURE()} ${SOUND} ${H264} -g 30 whole.mkv`,
      "-i whole.mkv -ss 0.5 -c copy -copyinkf a.mkv",
    ),
    "an MP3 that turns stereo": Buffer.concat([
      await tone(`${bare} a.mp3`),
      await tone(`${bare} -ac 2 a.mp3`),
    ]),
    "two Oggs end to end": Buffer.concat([await tone("a.ogg"), await tone("a.ogg")]),
    "the same Ogg twice": Buffer.concat(Array(2).fill(await tone("a.ogg"))),
    "a picture in an Ogg": await clip(`${PICTURE()} ${SOUND} -c:v libtheora -c:a libvorbis a.ogv`),
  };
  for (const [name, bytes] of Object.entries(files)) {
    const refusal = await verdict(alice.media(server, bytes));
    expect(refusal, name).toMatch(/^422 .*Installing ffmpeg/);
    expect(refusal, name).not.toMatch(/damaged|cut short/);
  }
  expect([await server.stored(), await server.spooled()]).toEqual([[], []]);
});

test("gives the same hash for the same file on another server, and writes no date", async () => {
  const servers = [await startSepal({}, {}, WITH_FFMPEG), await startSepal({}, {}, WITH_FFMPEG)];
  const video = `${PICTURE()} ${SOUND}`;
  for (const command of [
    `${video} ${H264} a.mov`,
    `${video} -c:v libvpx -deadline realtime a.webm`,
    `${SOUND} a.opus`,
    `${video} a.avi`,
  ]) {
    const sent = await clip(command);
    const [first, second] = await Promise.all(servers.map((server) => alice.optimise(server, sent)));
    expect(first.sha256, command).toBe(second.sha256);
    expect(JSON.stringify(await ffprobe(first.bytes)), command).not.toMatch(/creation_time/);
  }
});

test("lets the tracks say whether a plain upload is video or sound", async () => {
  const server = await startSepal();
  const cases = [
    [`${SOUND} -f mp4 -brand mp42 a.m4a`, "audio/mp4"],
    [`${SOUND} a.webm`, "audio/webm"],
    [`${PICTURE()} ${SOUND} ${H264} -f ipod a.m4a`, "video/mp4"],
  ];
  for (const [command, type] of cases)
    expect((await alice.publish(server, await clip(command))).type).toBe(type);
});

test("keeps hidden what was trimmed off a track that starts after a pause", async () => {
  const server = await startSepal();
  const movie = await clip(
    `${PICTURE("320x180", 6)} -f lavfi -i sine=d=6 ${H264} -g 30 -c:a pcm_s16le a.mov`,
  );
  const { bytes, tags } = await alice.optimise(server, withEdits(movie, [-1, 2], [3, 2]));
  expect([
    tags.duration,
    await played(bytes),
    await pictureHash(bytes),
    (await ffprobe(bytes)).streams[0].nb_frames,
  ]).toEqual(["2", { frames: 30, seconds: 2 }, await pictureHash(withEdits(movie, [3, 2])), "45"]);
});
