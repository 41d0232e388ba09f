import { expect, test, vi } from "vitest";
import { noise, padded } from "../../support/fixtures.ts";
import { photo } from "../../support/images.ts";
import { startOrigin } from "../../support/origin.ts";
import { alice, KEEP_LOCATION } from "../../support/person.ts";
import { sha256 } from "../../support/scratch.ts";
import { json, startSepal, verdict } from "../../support/sepal.ts";

/** The statuses of a new photo with a position, sent whole, as a form and in parts. */
async function sendEveryWay(server, headers) {
  const inParts = await photo();
  await alice.part(server, inParts, 0, 100, { headers });
  const replies = [
    await alice.upload(server, await photo(), { "content-type": "text/plain", ...headers }),
    await alice.post(server, await photo(), { no_transform: "true" }, "/nip96", headers),
    await alice.part(server, inParts, 100, undefined, { headers }),
  ];
  return replies.map(({ status }) => status);
}

const [REFUSED, TAKEN] = [
  [403, 403, 403],
  [201, 201, 200],
];

test.each([
  [undefined, { announced: "uploads", plain: REFUSED, insisted: TAKEN, mirrored: 201 }],
  [true, { announced: true, plain: REFUSED, insisted: REFUSED, mirrored: 403 }],
  [false, { announced: false, plain: TAKEN, insisted: TAKEN, mirrored: 201 }],
])("with SEPAL_REFUSE_LOCATION as %s, a position meets %j", async (refuseLocation, expected) => {
  const server = await startSepal({ refuseLocation, fetchAllow: ["127.0.0.1"] });
  const elsewhere = await photo();
  const origin = await startOrigin({ "/a": elsewhere });
  const information = await json(server.fetch("/", { headers: { accept: "application/nostr+json" } }));
  expect({
    announced: information.limitation.refuses_location,
    plain: await sendEveryWay(server, {}),
    insisted: await sendEveryWay(server, KEEP_LOCATION),
    mirrored: (await alice.mirror(server, `${origin.url}/a`, sha256(elsewhere))).status,
  }).toEqual(expected);
});

test("the refusal says what a person in any app can do, and nothing of the file is kept", async () => {
  const server = await startSepal({ publicUrl: "https://media.example.com" });
  expect(await verdict(alice.upload(server, await photo()))).toBe(
    "403 This file holds the place where it was taken. Share it without its location, or upload it at https://media.example.com/",
  );
  await expect.poll(server.spooled).toEqual([]);
  expect(await server.stored()).toEqual([]);
});

test("a sender who was refused in parts can insist, and what is public already is not refused", async () => {
  const server = await startSepal();
  const file = await photo();
  const send = (headers) => verdict(alice.part(server, file, 100, undefined, { headers }));
  await alice.part(server, file, 0, 100);
  for (const _ of [1, 2]) expect(await send()).toMatch(/^403/);
  expect(await send(KEEP_LOCATION)).toBe("204");
  expect(await verdict(alice.part(server, file, 0, 100, { headers: KEEP_LOCATION }))).toBe("200");
  expect(await verdict(alice.upload(server, file))).toBe("200");
});

test("an optimised copy and an archive are taken", async () => {
  const server = await startSepal({ refuseLocation: true });
  const { bytes } = await alice.optimise(server, await photo());
  const archive = padded(noise(), await photo());
  expect([
    await verdict(alice.upload(server, bytes)),
    await verdict(alice.upload(server, archive, { "content-type": "application/x-archive" })),
  ]).toEqual(["200", "201"]);
});

test("the search runs on another thread, and there is none where nothing is refused", async () => {
  const server = await startSepal();
  const file = await photo();
  const reads = vi.spyOn(Blob.prototype, "slice");
  expect(await verdict(alice.upload(server, file))).toMatch(/^403/);
  expect(reads).not.toHaveBeenCalled();
  reads.mockRestore();
  expect((await startSepal({ refuseLocation: false })).core.locationSearch).toBeUndefined();
});
