import { createHash } from "node:crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { PdqIndex } from "../../../src/moderation/pictures/pdq-index.ts";

const flipped = (hex, bits) =>
  bits
    .reduce((hash, bit) => hash ^ (1n << BigInt(bit)), BigInt(`0x${hex}`))
    .toString(16)
    .padStart(64, "0");

test.each([100, 20_000])(
  "among %i hashes, finds any that is 31 bits away and none that is 32",
  async (count) => {
    const hashes = createHash("shake128", { outputLength: count * 32 })
      .update("seed")
      .digest();
    const index = await PdqIndex.of(new Uint8Array(hashes).buffer);
    const anywhere = fc.shuffledSubarray([...Array(256).keys()], { minLength: 32, maxLength: 32 });
    // The hardest case for the tables: two bits in every piece.
    const spread = fc.shuffledSubarray(
      Array.from({ length: 32 }, (_, i) => i * 8 + 3),
      { minLength: 32 },
    );
    fc.assert(
      fc.property(fc.nat(count - 1), fc.oneof(anywhere, spread), (place, bits) => {
        const hash = hashes.toString("hex", place * 32, place * 32 + 32);
        expect([index.find([flipped(hash, bits)]), index.find([flipped(hash, bits.slice(1))])]).toEqual([
          [],
          [hash],
        ]);
      }),
    );
  },
);
