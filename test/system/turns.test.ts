import { expect, test } from "vitest";
import { clip, SOUND } from "../support/clips.ts";
import { edition, movie, startFreezing } from "../support/decoders.ts";
import { padded } from "../support/fixtures.ts";
import { photo, scene } from "../support/images.ts";
import { admin, alice, bob, Person } from "../support/person.ts";
import { isRunning } from "../support/process.ts";
import { sha256 } from "../support/scratch.ts";
import { json, verdict } from "../support/sepal.ts";
import { rawRequest } from "../support/socket.ts";

const NO_SPARE = { size: 1, timings: { spareDecoder: 600_000 } };

const depthOf = (server) => () => server.core.media.depth;
const thaw = (pids) => pids.map((pid) => process.kill(pid, "SIGCONT"));
const tagsIn = ({ nip94 }) => nip94.map(([name]) => name);

/** Sends all of a file to /media, and gives the socket. */
function sendByHand(server, sender, bytes) {
  const headers = { authorization: sender.token("media", sha256(bytes)), "content-length": bytes.length };
  const { socket } = rawRequest(server, "PUT /media", headers);
  socket.write(bytes);
  return socket;
}

const statusesOf = ({ logLines }, path) =>
  logLines
    .map((line) => JSON.parse(line))
    .filter((line) => line.msg === "request" && line.path === path)
    .map(({ status }) => status);

/** A server whose only decoder is frozen over a video of Bob's, until `release`. */
async function startOccupied(pool, timings) {
  const { server, met } = await startFreezing({ ...NO_SPARE, ...pool }, timings);
  const bytes = await movie();
  const occupy = async () => {
    const upload = bob.media(server, bytes).catch((error) => error);
    await expect.poll(met).toHaveLength(1);
    return async () => {
      // While pictures are banned, the video is hashed too, and its decoder freezes at each frame.
      const thawing = setInterval(() => thaw(met().filter(isRunning)), 50);
      const { ok } = await upload.finally(() => clearInterval(thawing));
      expect(ok).toBe(true);
    };
  };
  return { server, met, bytes, occupy };
}

test("a newcomer's file does not wait behind an album", async () => {
  const { server, met } = await startFreezing({ size: 1 });
  const bytes = await movie();
  const album = [1, 2, 3, 4].map((number) => alice.media(server, edition(bytes, number)).catch(() => {}));
  await expect.poll(() => [met().length, server.core.media.depth]).toEqual([1, album.length]);
  expect((await bob.optimise(server, await photo())).tags.dim).toBe("400x200");
  expect([met().length, server.core.media.depth]).toEqual([1, album.length]);
});

test("addresses take turns, however many keys one has", async () => {
  const { server, met } = await startFreezing(
    { size: 1, timings: { spareDecoder: 600_000 } },
    {},
    { trustedProxies: ["127.0.0.1"] },
  );
  const bytes = await movie();
  const from = (address) => ({ "x-forwarded-for": address });
  for (const number of [1, 2, 3, 4])
    new Person().media(server, edition(bytes, number), from("192.0.2.1")).catch(() => {});
  await expect.poll(() => [met().length, server.core.media.depth]).toEqual([1, 4]);
  const latecomer = bob.optimise(server, await photo(), from("192.0.2.2"));
  await expect.poll(() => server.core.media.depth).toBe(5);
  process.kill(met()[0], "SIGCONT");
  expect((await latecomer).tags.dim).toBe("400x200");
});

test("tries at the same file share one job, though the first sender leaves", async () => {
  const { server, met, bytes, occupy } = await startOccupied();
  const release = await occupy();
  const file = edition(bytes, 1);
  const first = sendByHand(server, alice, file);
  await expect.poll(depthOf(server)).toBe(2);
  const queued = [alice, new Person()].map((sender) => sender.optimise(server, file));
  await expect.poll(depthOf(server)).toBe(4);
  await release();
  await expect.poll(met).toHaveLength(2);

  first.destroy();
  await expect.poll(depthOf(server)).toBe(2);
  const latecomer = new Person().optimise(server, file);
  await expect.poll(depthOf(server)).toBe(3);
  thaw(met());
  const made = await Promise.all([...queued, latecomer]);
  expect([met().length, new Set(made.map((each) => sha256(each.bytes))).size]).toEqual([2, 1]);
});

test("jobs that are still waiting go with their senders and readers, who are logged as having left", async () => {
  const { server, met, bytes, occupy } = await startOccupied();
  const { url } = await bob.publish(server, await photo());
  const release = await occupy();
  const sockets = [1, 1, 2, 3].map((number) => sendByHand(server, alice, edition(bytes, number)));
  const path = new URL(url).pathname;
  for (const width of [64, 128]) sockets.push(rawRequest(server, `GET ${path}?w=${width}`).socket);
  await expect.poll(depthOf(server)).toBe(7);
  const patient = verdict(fetch(`${url}?w=64`));

  for (const socket of sockets) socket.destroy();
  await expect.poll(() => statusesOf(server, "/media")).toEqual([499, 499, 499, 499]);
  await expect.poll(() => statusesOf(server, path)).toEqual([499, 499]);
  await expect.poll(depthOf(server)).toBe(2);
  await release();
  expect([await patient, met().length, await alice.list(server)]).toEqual(["200", 1, []]);
  await expect.poll(server.spooled).toEqual([]);
});

test.each(["is still at work", "has ended"])(
  "a retry gets the result of an abandoned job that %s",
  async (when) => {
    const { server, met, bytes } = await startOccupied();
    const socket = sendByHand(server, alice, bytes);
    await expect.poll(met).toHaveLength(1);
    socket.destroy();
    await expect.poll(() => statusesOf(server, "/media")).toEqual([499]);
    // With one decoder, the photo is done only after the video.
    if (when === "has ended") await (thaw(met()) && alice.optimise(server, await photo()));

    const retry = alice.optimise(server, bytes);
    if (when !== "has ended") await expect.poll(depthOf(server)).toBe(1);
    thaw(met());
    expect([(await retry).tags.dim, met().length]).toEqual(["64x64", 1]);
  },
);

test("an abandoned job is ended when no retry comes, and nothing is published", async () => {
  const { server, met, bytes } = await startOccupied({ timings: { ...NO_SPARE.timings, retryWait: 200 } });
  const socket = sendByHand(server, alice, bytes);
  await expect.poll(met).toHaveLength(1);
  socket.destroy();
  await bob.optimise(server, await photo());
  expect([isRunning(met()[0]), await alice.list(server)]).toEqual([false, []]);
});

test("an abandoned job gives its decoder to the next file, also of the same sender", async () => {
  const { server, met } = await startFreezing({ size: 1, timings: { retryWait: 600_000 } });
  const socket = sendByHand(server, alice, await movie());
  await expect.poll(met).toHaveLength(1);
  socket.destroy();
  await alice.optimise(server, await photo());
  expect(isRunning(met()[0])).toBe(false);
});

test("a file whose turn does not come is refused, with a time to try again", async () => {
  const { server, occupy } = await startOccupied({}, { mediaWait: 300 });
  await occupy();
  const refused = await alice.media(server, await photo());
  expect([refused.status, refused.headers.get("retry-after")]).toEqual([503, "5"]);
});

test("while every decoder is busy, a plain upload still gets its size from a spare", async () => {
  const { server, met } = await startFreezing({ size: 1, timings: { spareDecoder: 0 } }, { mediaWait: 300 });
  const bytes = await movie();
  for (const [index, sender] of [alice, bob].entries()) {
    sender.media(server, edition(bytes, index)).catch(() => {});
    await expect.poll(met).toHaveLength(index + 1);
  }
  expect((await alice.publish(server, await photo())).nip94.at(-1)).toEqual(["dim", "400x200"]);
});

test("a plain upload does not wait for a decoder, and gets its previews afterwards", async () => {
  const { server, occupy } = await startOccupied({}, { previewWait: 300 });
  const [picture, sound] = [await photo(), await clip(`${SOUND} a.ogg`)];
  const release = await occupy();
  const plain = [await alice.publish(server, picture), await alice.publish(server, sound)];
  expect(plain.flatMap(tagsIn)).not.toEqual(
    expect.arrayContaining([expect.stringMatching(/dim|thumb|duration/)]),
  );
  expect(await server.bytes(plain[0].url)).toEqual(picture);
  await release();
  await expect
    .poll(async () => (await alice.list(server)).map(tagsIn))
    .toEqual([expect.arrayContaining(["duration"]), expect.arrayContaining(["dim", "blurhash", "thumb"])]);
  await expect
    .poll(async () => (await fetch(`${plain[0].url}?w=64`)).headers.get("cache-control"))
    .toContain("immutable");
});

test("a preview that has begun and is late is not made twice", async () => {
  const { server, met } = await startFreezing({ size: 2 }, { previewWait: 300 });
  expect(tagsIn(await alice.publish(server, await movie()))).not.toContain("image");
  await expect.poll(() => [met().length, server.core.media.depth]).toEqual([1, 1]);
  thaw(met());
  await expect
    .poll(async () => tagsIn((await alice.list(server))[0]))
    .toEqual(expect.arrayContaining(["dim", "duration", "image", "thumb"]));
  // The next run of ffmpeg, which is for the video's hashes, freezes too. A second poster would have come before it.
  await expect.poll(() => [met().length, server.core.media.depth]).toEqual([2, 1]);
});

test("while pictures are banned, a plain upload waits to be screened, and then has its previews", async () => {
  const { server, occupy } = await startOccupied({}, { previewWait: 300 });
  const bad = await scene("bad");
  await alice.publish(server, bad);
  await expect.poll(() => server.sql`select from sepal.pictures where hashes is not null`).toHaveLength(1);
  await admin.call(server, "takedown", sha256(bad));
  const release = await occupy();
  const [copy, fine] = [alice.upload(server, padded(bad, "x")), alice.upload(server, await scene("fine"))];
  // Sound has no picture to be screened, so this comes back when its previews are late, as theirs are by then.
  await alice.publish(server, await clip(`${SOUND} a.ogg`));
  expect(await alice.list(server)).toHaveLength(1);
  await release();
  expect([await verdict(copy), tagsIn(await json(fine))]).toEqual([
    expect.stringMatching(/^403 This picture looks like/),
    expect.arrayContaining(["dim", "thumb"]),
  ]);
});
