import fc from "fast-check";
import { afterAll, expect, test } from "vitest";
import { Refusal } from "../../src/base/errors.ts";
import { parseBlossomToken } from "../../src/nostr/blossom-token.ts";
import { Signatures } from "../../src/nostr/signatures.ts";
import { alice, bob, encode } from "../support/person.ts";
import { now, sha256 } from "../support/scratch.ts";

const hash = sha256("a blob");
const event = (changes) => alice.blossomEvent("upload", hash, changes);

const signatures = new Signatures();
afterAll(() => signatures.close());

async function judge(authorization, verb = "upload") {
  try {
    const expected = { verb, hostnames: ["media.example.com"], now: now() };
    return (await parseBlossomToken(signatures, authorization, expected)).pubkey;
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
])("refuses a token %s", async (_, make, reason) => {
  expect(await judge(encode(make()))).toMatch(reason);
});

test("refuses a wrong sig or a cut id straight after the genuine event", async () => {
  const genuine = event();
  for (const forgery of [
    { sig: "" },
    { sig: event({ content: "another" }).sig },
    { id: genuine.id.slice(0, 10) },
    { id: "" },
    { pubkey: bob.pubkey },
    { pubkey: "0".repeat(64) },
  ]) {
    expect(await judge(encode(genuine))).toBe(alice.pubkey);
    expect(await judge(encode({ ...genuine, ...forgery }))).toMatch(/^unauthorised/);
  }
});

test("tells right signatures from wrong ones in a burst, and again when they are used twice", async () => {
  const events = Array.from({ length: 200 }, (_, index) => event({ content: `${index}` }));
  const tokens = events.map((each, index) => encode(index % 3 ? each : { ...each, sig: events[1].sig }));
  const expected = events.map((_, index) =>
    index % 3 ? alice.pubkey : expect.stringMatching(/^unauthorised/),
  );
  expect(await Promise.all(tokens.map((token) => judge(token)))).toEqual(expected);
  expect(await Promise.all(tokens.map((token) => judge(token)))).toEqual(expected);
});

test("accepts any content and any unknown tags, in either alphabet", async () => {
  const tags = fc.array(
    fc.array(fc.string()).map((values) => ["unknown", ...values]),
    { maxLength: 3 },
  );
  await fc.assert(
    fc.asyncProperty(
      fc.string({ unit: "binary" }),
      tags,
      fc.constantFrom("base64", "base64url"),
      async (content, tags, alphabet) => {
        expect(await judge(encode(event({ content, tags }), alphabet))).toBe(alice.pubkey);
      },
    ),
    { numRuns: 50 },
  );
});

test("refuses an event with any field replaced, and anything that is no event", async () => {
  const genuine = event({ content: "genuine" });
  const tampered = fc
    .tuple(fc.constantFrom(...Object.keys(genuine)), fc.jsonValue())
    .map(([field, value]) => encode({ ...genuine, [field]: value }));
  const junk = fc.oneof(
    fc.string(),
    fc.jsonValue().map((value) => encode(value)),
    fc.base64String().map((text) => `Nostr ${text}`),
  );
  await fc.assert(
    fc.asyncProperty(
      fc.oneof(tampered, junk),
      async (header) => void expect(await judge(header)).toMatch(/^unauthorised/),
    ),
  );
});
