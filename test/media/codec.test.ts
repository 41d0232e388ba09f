import fc from "fast-check";
import { expect, test } from "vitest";
import { blankNalPacket, cleanNalPacket } from "../../src/media/codec/nal.ts";

const NEEDED = 137;
/** Zeros and small numbers are what escaping turns on. */
const bytes = fc.array(fc.constantFrom(0, 0, 0, 1, 3, 0x80, 0xff), { maxLength: 600, size: "max" });
const messages = fc.array(
  fc.record({ type: fc.constantFrom(NEEDED, 4, 5), payload: fc.oneof(bytes, fc.constant([])) }),
  {
    minLength: 1,
    maxLength: 4,
  },
);

function unit(header, body) {
  const escaped = [...header];
  for (const byte of [...body, 0x80]) {
    if (byte <= 3 && escaped.at(-1) === 0 && escaped.at(-2) === 0) escaped.push(3);
    escaped.push(byte);
  }
  return [0, 0, escaped.length >> 8, escaped.length & 0xff, ...escaped];
}

function packetOf(all, [seiHeader, sliceHeader]) {
  const body = all.flatMap(({ type, payload }) => {
    const content = type === NEEDED ? payload : [...Buffer.from("Secret"), ...payload];
    const length = [...Array(Math.floor(content.length / 255)).fill(255), content.length % 255];
    return [type, ...length, ...content];
  });
  return Buffer.from([...(all.length > 0 ? unit(seiHeader, body) : []), ...unit(sliceHeader, [7, 7])]);
}

test.each([
  ["avc", [[6], [0x65]]],
  [
    "hevc",
    [
      [0x4e, 1],
      [0x26, 1],
    ],
  ],
])(
  "any %s packet loses its user data and keeps the rest, whether it shrinks or is blanked in place",
  (codec, headers) => {
    const framing = { codec, lengthSize: 4 };
    fc.assert(
      fc.property(messages, (all) => {
        const expected = packetOf(
          all.filter(({ type }) => type === NEEDED),
          headers,
        );
        const packet = packetOf(all, headers);
        expect(cleanNalPacket(packet, framing)).toEqual(expected);
        blankNalPacket(packet, framing);
        expect([packet.includes("Secret"), cleanNalPacket(packet, framing)]).toEqual([false, expected]);
      }),
      { numRuns: 300 },
    );
  },
);
