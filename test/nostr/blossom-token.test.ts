import fc from "fast-check";
import { expect, test } from "vitest";
import { Refusal } from "../../src/base/errors.ts";
import { parseBlossomToken } from "../../src/nostr/blossom-token.ts";
import { alice, bob, encode } from "../support/person.ts";
import { now, sha256 } from "../support/scratch.ts";

const hash = sha256("a blob");
const event = (changes) => alice.blossomEvent("upload", hash, changes);

function judge(authorization, verb = "upload") {
  try {
    return parseBlossomToken(authorization, { verb, hostnames: ["media.example.com"], now: now() }).pubkey;
  } catch (error) {
    if (error instanceof Refusal) return `${error.code}: ${error.message}`;
    throw error;
  }
}

test.each([
  ["from the far future", () => event({ created_at: now() + 400 }), /^unauthorised: .*(399|400) s ahead/],
  ["that has expired", () => event({ expiration: now() - 30 }), /^unauthorised: .*expired 3[01] s ago/],
  ["with no real expiration", () => event({ expiration: "soon" }), /^unauthorised: .*expiration/],
  ["of another kind", () => event({ kind: 1 }), /^unauthorised: .*kind 1/],
  [
    "for another server",
    () => event({ tags: [["server", "media.example.com.evil.test"]] }),
    /^unauthorised: .*another server/,
  ],
  ["for another verb", () => alice.blossomEvent("media", hash), /^forbidden/],
  ["for no blob", () => alice.blossomEvent("upload"), /^forbidden/],
])("refuses a token %s", (_, make, reason) => {
  expect(judge(encode(make()))).toMatch(reason);
});

test("refuses an empty sig or a cut id straight after the genuine event", () => {
  const genuine = event();
  for (const forgery of [
    { sig: "" },
    { id: genuine.id.slice(0, 10) },
    { id: "" },
    { pubkey: bob.pubkey },
    { pubkey: "0".repeat(64) },
  ]) {
    expect(judge(encode(genuine))).toBe(alice.pubkey);
    expect(judge(encode({ ...genuine, ...forgery }))).toMatch(/^unauthorised/);
  }
});

test("accepts any content and any unknown tags, in either alphabet", () => {
  const tags = fc.array(
    fc.array(fc.string()).map((values) => ["unknown", ...values]),
    { maxLength: 3 },
  );
  fc.assert(
    fc.property(
      fc.string({ unit: "binary" }),
      tags,
      fc.constantFrom("base64", "base64url"),
      (content, tags, alphabet) => {
        expect(judge(encode(event({ content, tags }), alphabet))).toBe(alice.pubkey);
      },
    ),
    { numRuns: 50 },
  );
});

test("refuses an event with any field replaced, and anything that is no event", () => {
  const genuine = event({ content: "genuine" });
  const tampered = fc
    .tuple(fc.constantFrom(...Object.keys(genuine)), fc.jsonValue())
    .map(([field, value]) => encode({ ...genuine, [field]: value }));
  const junk = fc.oneof(
    fc.string(),
    fc.jsonValue().map((value) => encode(value)),
    fc.base64String().map((text) => `Nostr ${text}`),
  );
  fc.assert(
    fc.property(fc.oneof(tampered, junk), (header) => void expect(judge(header)).toMatch(/^unauthorised/)),
  );
});
