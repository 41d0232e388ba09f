import sharp from "sharp";
import { expect, test, vi } from "vitest";
import { collect } from "../../../src/blobs/remove/collector.ts";
import { cannotClean, refuseBusy } from "../../../src/media/refusals.ts";
import { command } from "../../support/command.ts";
import { noise, padded, tinyPng } from "../../support/fixtures.ts";
import { gate } from "../../support/gate.ts";
import { flat, quarters, scene } from "../../support/images.ts";
import { startOrigin } from "../../support/origin.ts";
import { admin, alice, bob, reportQueue } from "../../support/person.ts";
import { environmentOf } from "../../support/process.ts";
import { post, startPuller } from "../../support/pull.ts";
import { startRelay } from "../../support/relay.ts";
import { folderWith, sha256 } from "../../support/scratch.ts";
import { ownDecoders, startSepal, verdict } from "../../support/sepal.ts";

const REFUSED = "403 This picture looks like one that has been banned from this server.";
const BAD = await scene("bad");
const copyOf = (width, picture = BAD) => sharp(picture).resize(width).jpeg().toBuffer();

async function takeDown(server, picture = BAD) {
  await alice.publish(server, picture);
  return admin.call(server, "takedown", sha256(picture));
}

test("refuses resized, recompressed, greyed, mirrored and turned copies, on another node too, and nothing else", async () => {
  const first = await startSepal();
  const server = await startSepal(first.options);
  await bob.publish(server, await scene("before"));
  await takeDown(first);
  const copies = {
    smaller: (image) => image.resize(300).jpeg(),
    larger: (image) => image.resize(2400).webp(),
    squashed: (image) => image.resize(1600, 200, { fit: "fill" }).jpeg(),
    recompressed: (image) => image.jpeg({ quality: 15 }),
    greyed: (image) => image.greyscale().png(),
    "in few colours": (image) => image.resize(400).gif({ effort: 1 }),
    mirrored: (image) => image.flop().jpeg(),
    "turned by its tag": (image) => image.withMetadata({ orientation: 6 }).jpeg(),
    ...Object.fromEntries([90, 180, 270].map((angle) => [angle, (image) => image.rotate(angle).jpeg()])),
    ...Object.fromEntries(
      [90, 180, 270].map((angle) => [`mirrored ${angle}`, (image) => image.flop().rotate(angle).jpeg()]),
    ),
  };
  for (const [name, change] of Object.entries(copies))
    expect(await verdict(bob.upload(server, await change(sharp(BAD)).toBuffer())), name).toBe(REFUSED);
  expect(await verdict(bob.upload(server, BAD.subarray(0, -300)))).toBe(REFUSED);
  for (const name of ["one", "two", "three"]) await bob.publish(server, await scene(name));
  expect(await reportQueue(server)).toEqual([]);
});

test("refuses a copy on every way in", async () => {
  const server = await startSepal({ fetchAllow: ["127.0.0.1"] });
  const [copy, stored] = [await copyOf(700), await copyOf(600)];
  const earlier = await alice.optimise(server, stored);
  await takeDown(server);
  const origin = await startOrigin({ "/a": copy });
  const ways = [
    bob.media(server, copy),
    bob.post(server, copy),
    bob.post(server, copy, { no_transform: "true" }),
    bob.post(server, copy, { media_type: "avatar" }),
    bob.part(server, copy, 0),
    bob.mirror(server, `${origin.url}/a`, sha256(copy)),
    bob.mirror(server, earlier.url, earlier.sha256),
    bob.media(server, stored),
    bob.upload(server, earlier.bytes, { "content-type": "text/plain" }),
  ];
  expect(await Promise.all(ways.map(verdict))).toEqual(ways.map(() => REFUSED));
  expect([await bob.list(server), await server.parts()]).toEqual([[], []]);
});

test("import and pull leave a copy out too", async () => {
  const copy = await copyOf(700);
  const origin = await startOrigin({ [`/${sha256(copy)}.jpg`]: copy, "/no-hash.jpg": copy });
  const relay = await startRelay();
  relay.events.push(post(`${origin.url}/${sha256(copy)}.jpg ${origin.url}/no-hash.jpg`));
  const server = await startPuller([relay]);
  await takeDown(server);
  const folder = await folderWith({ "copy.jpg": copy });
  const results = [
    await server.pull(),
    await command(["import", folder, "--owner", alice.pubkey], {
      env: environmentOf(server.options),
    }),
  ];
  expect(
    results.map(({ code, stdout, stderr }) => [
      code,
      (stdout + stderr).match(/looks like one that/g)?.length,
    ]),
  ).toEqual([
    [1, 2],
    [1, 1],
  ]);
  expect([await server.owned(), await server.status(sha256(copy))]).toEqual([[], 404]);
});

test("plain pictures never match each other", async () => {
  const server = await startSepal();
  const stripes = (...colours) =>
    sharp(Buffer.from(colours.flat()), { raw: { width: 1, height: colours.length, channels: 3 } }).resize(
      600,
      400,
      { fit: "fill", kernel: "nearest" },
    );
  const [black, red, white] = [
    [0, 0, 0],
    [220, 0, 0],
    [255, 255, 255],
  ];
  for (const plain of [flat("black"), stripes(black, white, black, white), quarters()])
    await takeDown(server, await plain.png().toBuffer());
  for (const other of [
    flat("black", 99),
    flat("navy"),
    stripes(red, white, red, white),
    stripes(white, black, white),
    quarters().modulate({ hue: 90 }),
  ])
    expect(await verdict(bob.upload(server, await other.png().toBuffer()))).toBe("201");
});

test("reports the copies that are stored, and lets one that an admin has let stay be uploaded again", async () => {
  const server = await startSepal();
  const copy = await sharp(BAD).rotate(90).jpeg().toBuffer();
  await bob.publish(server, copy);
  await bob.publish(server, await scene("other"));
  expect((await takeDown(server)).similar).toBe(1);
  expect([await server.status(sha256(copy)), await reportQueue(server)]).toMatchObject([
    200,
    [
      {
        id: sha256(copy),
        reason: `takedown: It looks like ${sha256(BAD).slice(0, 12)}, which was taken down.`,
      },
    ],
  ]);
  expect(await admin.call(server, "countreports")).toEqual({
    reports: 1,
    notices: 0,
    blobs: 1,
    isMore: false,
  });

  await admin.call(server, "allowevent", sha256(copy));
  expect([
    await verdict(alice.upload(server, copy)),
    await verdict(bob.upload(server, await copyOf(500))),
  ]).toEqual(["200", REFUSED]);
});

test("lifting a takedown by any of its hashes lifts all of it, and only it", async () => {
  const server = await startSepal();
  await bob.publish(server, await copyOf(500));
  await takeDown(server, await scene("worse"));
  await admin.call(server, "takedown", (await alice.optimise(server, BAD)).sha256);
  expect(await verdict(bob.upload(server, await copyOf(600)))).toBe(REFUSED);

  await admin.call(server, "allowevent", sha256(BAD));
  expect([await verdict(bob.upload(server, await copyOf(600))), await reportQueue(server)]).toEqual([
    "201",
    [],
  ]);
  expect(await verdict(bob.upload(server, await scene("worse", 800)))).toBe(REFUSED);
});

test("a copy that is being stored as the takedown happens meets it at its commit", async () => {
  const server = await startSepal();
  await alice.publish(server, BAD);
  const [held, { store }] = [gate(), server.core];
  store.put = vi.fn(held.before(store.put.bind(store)));
  const upload = verdict(bob.upload(server, await copyOf(600)));
  await expect.poll(() => store.put.mock.calls).toHaveLength(1);
  await admin.call(server, "takedown", sha256(BAD));
  held.open();
  expect(await upload).toBe(REFUSED);
});

test("neither a failed preview nor a busy queue is a way round, and ciphertext is not held up", async () => {
  const pool = ownDecoders();
  const failures = {};
  const decoders = {
    warm() {},
    run: (job) => (failures[job.name] ? Promise.reject(failures[job.name]) : pool.run(job)),
  };
  const server = await startSepal({}, {}, { decoders });
  await takeDown(server);
  failures.previewImage = cannotClean("The decoder crashed on this file.");
  expect(await verdict(bob.upload(server, await copyOf(600)))).toBe(REFUSED);
  expect((await bob.publish(server, await scene("fine"))).nip94.at(-1)).toEqual(["dim", "900x600"]);
  for (const name of ["hashImage", "previewImage"]) {
    failures[name] = refuseBusy();
    expect(await verdict(bob.upload(server, await copyOf(600)))).toMatch(/^503/);
  }
  expect(await verdict(bob.upload(server, noise(), { "content-type": "image/jpeg" }))).toBe("201");
  expect(await reportQueue(server)).toEqual([]);
});

test("a picture that is too large to be checked goes to the queue, once there is something to check for", async () => {
  const server = await startSepal();
  await bob.publish(server, tinyPng(20_000, 20_000));
  await expect.poll(() => server.sql`select from sepal.pictures`).toHaveLength(0);
  await takeDown(server);
  const { sha256: id } = await bob.publish(server, tinyPng(20_000, 20_000));
  expect(await reportQueue(server)).toMatchObject([{ id, reports: [{ source: "unchecked" }] }]);
});

/** As an earlier release leaves them. They are not due until `release` is called. */
async function storeUnhashed(server, ...pictures) {
  for (const picture of pictures) await bob.publish(server, picture);
  await server.sql`update sepal.pictures set hashes = null, keys = null, hash_after = 'infinity'`;
  return { release: () => server.sql`update sepal.pictures set hash_after = now() where hashes is null` };
}

test("pictures with no hashes get them for a takedown, for a mirror, and in the background", async () => {
  const server = await startSepal({}, { tidy: 50 });
  const copy = await copyOf(600);
  const { release } = await storeUnhashed(
    server,
    BAD,
    copy,
    await scene("other"),
    await flat("red").png().toBuffer(),
  );
  const { stderr } = await command(["admin", "takedown", sha256(BAD)], {
    env: environmentOf(server.options),
  });
  expect(stderr).toContain("Pictures that look like it are refused");
  expect(await verdict(alice.mirror(server, `${server.url}/${sha256(copy)}`, sha256(copy)))).toBe(REFUSED);

  await release();
  await expect
    .poll(() => server.sql`select from sepal.pictures where hash_after is not null`)
    .toHaveLength(0);
  expect(await reportQueue(server)).toMatchObject([{ id: sha256(copy) }]);
});

test("a takedown that finds the decoders busy serves nothing at once, and bans the picture's looks when they are free", async () => {
  const pool = ownDecoders();
  const decoders = { warm() {}, run: vi.fn(() => Promise.reject(refuseBusy())) };
  const server = await startSepal({}, { tidy: 50 }, { decoders });
  expect((await takeDown(server)).bansLooks).toBe(true);
  expect([await server.status(sha256(BAD)), await server.stored()]).toEqual([404, [sha256(BAD)]]);

  decoders.run.mockImplementation((job) => pool.run(job));
  const isDue = () => server.sql`update sepal.pictures set hash_after = now()`;
  await expect.poll(() => isDue().then(server.stored)).toEqual([]);
  expect(await verdict(bob.upload(server, await copyOf(600)))).toBe(REFUSED);
});

test("an exact takedown bans no looks, also in place of one that did", async () => {
  const server = await startSepal();
  const exactly = (hash) =>
    command(["admin", "takedown", hash, "--exact"], { env: environmentOf(server.options) });
  const status = async (bytes) => (await bob.upload(server, bytes)).status;
  await exactly((await alice.publish(server, BAD)).sha256);
  expect([await status(BAD), await status(await copyOf(600))]).toEqual([403, 201]);

  const second = await copyOf(500);
  expect((await takeDown(server, second)).similar).toBe(1);
  await exactly(sha256(second));
  expect([await status(second), await status(await copyOf(700)), await reportQueue(server)]).toEqual([
    403,
    201,
    [],
  ]);
});

test("a picture that is sent again as its last copy is being collected keeps its hashes", async () => {
  const [held, server] = [gate(), await startSepal({}, { sweep: 3_600_000 })];
  const { claims } = server.core;
  await alice.delete(server, (await alice.publish(server, BAD)).sha256);
  claims.take = vi.fn(held.before(claims.take.bind(claims)));
  const again = bob.publish(server, BAD);
  await expect.poll(() => claims.take.mock.calls).toHaveLength(1);
  await collect(server.core);
  held.open();
  await admin.call(server, "takedown", (await again).sha256);
  expect(await verdict(bob.upload(server, await copyOf(600)))).toBe(REFUSED);
});

test("the background finishes a search that a crash has cut short", async () => {
  const server = await startSepal({}, { tidy: 3_600_000 });
  await bob.publish(server, await copyOf(600));
  await takeDown(server);
  await server.sql`delete from sepal.reports`;
  await server.sql`update sepal.hash_bans set needs_search = picture is not null`;
  await startSepal(server.options);
  await expect.poll(() => reportQueue(server)).toHaveLength(1);
});

test("deleting a reported picture does not save its looks from a takedown, and deleting any other leaves nothing", async () => {
  const server = await startSepal();
  const other = await scene("other");
  for (const picture of [BAD, other]) await alice.publish(server, picture);
  await bob.report(server, sha256(BAD));
  for (const picture of [BAD, other]) await alice.delete(server, sha256(picture));
  await expect.poll(server.stored).toEqual([]);
  await admin.call(server, "takedown", sha256(BAD));
  expect(await verdict(bob.upload(server, padded(BAD, "again")))).toBe(REFUSED);
  expect(await server.sql`select from sepal.pictures`).toHaveLength(0);
});
