import { expect, test } from "vitest";
import { makeBox } from "../../src/media/container/boxes.ts";
import { clip, H264, PICTURE, SOUND, WITH_FFMPEG } from "../support/clips.ts";
import { alice } from "../support/person.ts";
import { startSepal, verdict } from "../support/sepal.ts";

const at = (place) => `${PICTURE("64x64", 1)} ${H264} -metadata location=${place}`;

test.each([
  ["QuickTime's user data", "a.mov"],
  ["3GPP's box", "a.mp4"],
  ["keyed metadata", "-movflags use_metadata_tags a.mov"],
  ["Matroska", "a.mkv"],
  ["FLV", "a.flv"],
])(
  "SEPAL_REFUSE_LOCATION finds a position written as in %s, and none where it is zero",
  async (_, output) => {
    const server = await startSepal({ refuseLocation: true });
    const status = async (place) => (await alice.upload(server, await clip(`${at(place)} ${output}`))).status;
    expect([await status("+51.5000-000.1200/"), await status("+00.0000+000.0000/")]).toEqual([403, 201]);
  },
);

test("finds a position at the end of a long index, and a dash camera's in its track", async () => {
  const server = await startSepal({ refuseLocation: true });
  const film = await clip(`${at("+51.5000-000.1200/")} a.mov`);
  const filler = makeBox("free", Buffer.alloc(9_000_000));
  const index = film.lastIndexOf("moov") - 4;
  const long = Buffer.concat([film.subarray(0, index), filler, film.subarray(index), filler]);
  expect((await alice.upload(server, long)).status).toBe(403);

  const plain = await clip(`${PICTURE("64x64", 1)} ${H264} a.mp4`);
  const send = async (fix) =>
    (
      await alice.upload(
        server,
        Buffer.concat([plain, makeBox("free", Buffer.from(`$GPRMC,120000.00,${fix},5130.0000,N`))]),
      )
    ).status;
  expect([await send("A"), await send("V")]).toEqual([403, 201]);
});

/** A film with a position in its tags, whose sound is said to lie wherever `moveTo` gives. */
async function withSoundMoved(moveTo) {
  const film = await clip(
    `${PICTURE("64x64", 1)} ${SOUND} ${H264} -metadata location=+51.5000-000.1200/ -timecode 01:00:00:00 -movflags +faststart a.mp4`,
  );
  const tableOf = (handler) => film.indexOf("stco", film.indexOf(handler, film.indexOf("moov"))) + 8;
  const table = tableOf("soun");
  const place = moveTo(film, film.readUInt32BE(film.lastIndexOf("stco") + 12));
  for (let chunk = 0; chunk < film.readUInt32BE(table); chunk++)
    film.writeUInt32BE(place, table + 4 + 4 * chunk);
  return film;
}

test.each([
  ["the file's header", () => 0],
  ["its tags", (film) => film.indexOf("udta")],
  ["a track of data", (_, timecode) => timecode],
])("an MP4 whose index takes %s for sound is refused", async (_, moveTo) => {
  const server = await startSepal({}, {}, WITH_FFMPEG);
  expect(await verdict(alice.media(server, await withSoundMoved(moveTo)))).toMatch(
    /^422 .*its index points outside/,
  );
});

test("so is one whose fragment points back into its header", async () => {
  const server = await startSepal({}, {}, WITH_FFMPEG);
  const film = await clip(`${SOUND} -movflags empty_moov+default_base_moof a.mp4`);
  film.writeInt32BE(-film.indexOf("moof") + 4, film.indexOf("trun") + 12);
  for (const reply of [alice.media(server, film), alice.post(server, film)])
    expect(await verdict(reply)).toMatch(/^422 .*its index points outside/);
});
