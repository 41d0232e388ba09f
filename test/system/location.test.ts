import { expect, test } from "vitest";
import { makeBox } from "../../src/media/container/boxes.ts";
import { clip, H264, PICTURE } from "../support/clips.ts";
import { alice } from "../support/person.ts";
import { startSepal } from "../support/sepal.ts";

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
