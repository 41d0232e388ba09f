import { expect, test } from "vitest";
import { pdqHashes } from "../../../src/media/image/pdq.ts";

const SIDE = 64;
const HASH = "3c5aa5c30ff09669f0e1d2c3b4a5968717e82bd44db28e711e2d3c4b5a69780f";

/** At 64 pixels a side nothing is blurred, so a picture that is built from waves must give those waves' signs as its hash. */
function pictureOf(hash) {
  const wave = (index, at) => Math.cos((Math.PI * (index + 1) * (2 * at + 1)) / (2 * SIDE));
  const terms = Array.from({ length: 256 }, (_, bit) => ((BigInt(`0x${hash}`) >> BigInt(bit)) & 1n ? 1 : -1));
  return (x, y) =>
    128 + terms.reduce((sum, sign, bit) => sum + 2 * sign * wave(bit >> 4, y) * wave(bit & 15, x), 0);
}

function hashesOf(brightness) {
  const rgb = Uint8ClampedArray.from({ length: SIDE * SIDE * 3 }, (_, at) =>
    brightness(Math.floor(at / 3) % SIDE, Math.floor(at / 3 / SIDE)),
  );
  return pdqHashes(rgb, { width: SIDE, height: SIDE });
}

test("has a bit for each wave, in the order that shared lists have", () => {
  expect(hashesOf(pictureOf(HASH))[0]).toBe(HASH);
});

test("its other seven hashes are those of the picture turned and mirrored", () => {
  const picture = pictureOf(HASH);
  const last = SIDE - 1;
  const ways = [picture, (x, y) => picture(y, x)].flatMap((way) => [
    way,
    (x, y) => way(last - x, y),
    (x, y) => way(x, last - y),
    (x, y) => way(last - x, last - y),
  ]);
  expect(ways.map((way) => hashesOf(way)[0]).sort()).toEqual(hashesOf(picture).sort());
});
