import { createReadStream } from "node:fs";
import { PassThrough, Readable } from "node:stream";
import { npubEncode } from "nostr-tools/nip19";
import { expect, onTestFinished, test } from "vitest";
import { Refusal } from "../../src/index.ts";
import { open, present } from "../../src/library/open.ts";
import { METHODS } from "../../src/protocol/nip86.ts";
import { startInstance } from "../../src/server.ts";
import { noise } from "../support/fixtures.ts";
import { startHost } from "../support/host.ts";
import { photo } from "../support/images.ts";
import { databaseLink } from "../support/link.ts";
import { alice, bob } from "../support/person.ts";
import { newDatabase, scratchDir, sha256 } from "../support/scratch.ts";

const codeOf = (call) => call.then(String, (error) => (error instanceof Refusal ? error.code : error));

test("uploads bytes and streams, lists them newest first, and deletes them", async () => {
  const host = await startHost({ basePath: "/files", rateLimit: "1/min" });
  const { upload, list, delete: remove } = host.sepal;
  const [plain, streamed, jpeg] = [noise(), noise(), await photo()];
  const kept = [
    await upload(npubEncode(alice.pubkey), plain),
    await upload(alice.pubkey, new Blob([streamed]).stream(), { type: "application/x-thing" }),
    await upload(alice.pubkey, Readable.from([jpeg]), { optimise: true, alt: "A photo" }),
  ];
  expect(kept[0]).toMatchObject({ url: `/files/${sha256(plain)}.bin`, size: plain.length });
  expect(kept[1]).toMatchObject({ sha256: sha256(streamed), type: "application/x-thing" });
  expect(kept[2].nip94).toContainEqual(["ox", sha256(jpeg)]);
  expect((await fetch(host.origin + kept[2].url)).status).toBe(200);
  expect(await list(alice.pubkey)).toEqual(kept.toReversed());
  expect(await list(alice.pubkey, { limit: 1, after: kept[2].sha256 })).toEqual([kept[1]]);

  expect(await codeOf(remove(bob.pubkey, kept[0].sha256))).toBe("forbidden");
  await remove(alice.pubkey, kept[0].sha256);
  expect([await codeOf(remove(alice.pubkey, kept[0].sha256)), await list(alice.pubkey)]).toEqual([
    "not-found",
    [kept[2], kept[1]],
  ]);
});

test("lists all of a key's files, past one page", async () => {
  const { sepal } = await startHost();
  for (let batch = 0; batch < 7; batch++)
    await Promise.all(Array.from({ length: 143 }, () => sepal.upload(alice.pubkey, noise(32))));
  expect(new Set((await sepal.list(alice.pubkey)).map(({ sha256: hash }) => hash)).size).toBe(1001);
});

test("calls obey bans, quotas and the rules on files, and refuse with a code", async () => {
  const link = await databaseLink(await newDatabase());
  const { sepal } = await startHost({ databaseUrl: link.databaseUrl, maxUploadSize: 5000 });
  await sepal.admin.ban(bob.pubkey, "spam");
  await sepal.admin.takeDown(sha256("banned"));
  expect(await sepal.admin.setQuota(alice.pubkey, 2000)).toMatchObject({ quota: 2000, used: 0 });
  const refused = createReadStream(import.meta.filename);
  const calls = [
    ["banned", sepal.upload(bob.pubkey, refused)],
    ["banned", sepal.upload(alice.pubkey, Buffer.from("banned"))],
    ["over-quota", sepal.upload(alice.pubkey, Readable.from([noise(1500), noise(1500)]))],
    ["too-large", sepal.upload(alice.pubkey, noise(6000))],
    ["wrong-type", sepal.upload(alice.pubkey, noise(), { optimise: true })],
    ["malformed", sepal.upload("nobody", noise())],
    ["malformed", sepal.upload(alice.pubkey, "photo.jpg")],
    ["malformed", sepal.upload(alice.pubkey, noise(), { optimize: true })],
    ["malformed", sepal.list(alice.pubkey, { cursor: sha256("") })],
    ["malformed", sepal.list(alice.pubkey, 5)],
    ["malformed", sepal.admin.listUploads({ pubKey: alice.pubkey })],
    ["malformed", sepal.admin.setQuota(alice.pubkey, -1)],
    ["malformed", sepal.admin.listUploads({ cursor: "nonsense" })],
  ];
  expect(await Promise.all(calls.map(([, call]) => codeOf(call)))).toEqual(calls.map(([code]) => code));
  await expect(sepal.upload(alice.pubkey, createReadStream("/no/such/file"))).rejects.toThrow("ENOENT");
  expect([refused.destroyed, await sepal.list(alice.pubkey)]).toEqual([true, []]);
  expect((await sepal.admin.listLog()).at(-1)).toMatchObject({ actor: "host program", reason: "spam" });
  link.set("cut");
  expect(await codeOf(sepal.admin.stats())).toBe("unavailable");
});

test("refuses a stream that has been read, in place of storing what is left of it", async () => {
  const { sepal } = await startHost();
  async function* generated() {
    yield noise();
  }
  for (const stream of [new Blob([noise()]).stream(), Readable.from([noise()]), generated()]) {
    expect(await codeOf(sepal.upload(alice.pubkey, stream, { optimise: true }))).toBe("wrong-type");
    await expect(sepal.upload(alice.pubkey, stream)).rejects.toThrow("has been read already");
  }
  expect(await sepal.list(alice.pubkey)).toEqual([]);
});

test.each([
  ["too-slow", { clientSilence: 50 }, () => {}],
  ["unavailable", { shutdown: 50 }, (sepal) => sepal.close()],
])("a stream that stalls ends as %s, and is closed", async (code, timings, act) => {
  const options = { dataDir: await scratchDir(), databaseUrl: await newDatabase(), logLevel: "silent" };
  const sepal = present(
    await open(options, (settings, rest) => startInstance(settings, { ...rest, timings })),
    "",
  );
  onTestFinished(sepal.close);
  const stalled = new PassThrough();
  stalled.write("x");
  const outcome = codeOf(sepal.upload(alice.pubkey, stalled));
  await expect.poll(() => stalled.readableDidRead).toBe(true);
  await act(sepal);
  expect([await outcome, stalled.destroyed]).toEqual([code, true]);
});

test("has an action for each method of NIP-86, and beside those only the one that writes a folder", async () => {
  const { sepal } = await startHost();
  expect(new Set(Object.keys(sepal.admin))).toEqual(new Set([...Object.values(METHODS), "export"]));
});
