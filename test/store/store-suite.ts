import { randomUUID } from "node:crypto";
import { expect, test } from "vitest";
import { Spool } from "../../src/store/spool.ts";
import { MissingBytes } from "../../src/store/store.ts";
import { noise } from "../support/fixtures.ts";
import { scratchDir, sha256 } from "../support/scratch.ts";

export async function spooled(bytes) {
  const spool = new Spool(await scratchDir());
  await spool.tidy();
  return spool.write([bytes]);
}

export async function readAll(store, hash, range) {
  const copies = [];
  for await (const chunk of await store.open(hash, range)) copies.push(Buffer.from(chunk));
  return Buffer.concat(copies);
}

async function namesIn(listing) {
  const names = [];
  for await (const name of listing) names.push(name);
  return names.sort();
}

/** What every store must do. `newStore` gives an empty one with no id. */
export function storeSuite(newStore) {
  async function storeWith(bytes) {
    const store = await newStore();
    await store.writeId("an id");
    await using file = await spooled(bytes);
    await store.put(file, "application/octet-stream");
    return { store, hash: file.sha256 };
  }

  test.each([0, 1, 70_000, 70_000_000])("gives back a blob of %i bytes", async (size) => {
    const { store, hash } = await storeWith(noise(size));
    expect(await store.sizeOf(hash)).toBe(size);
    expect(sha256(await readAll(store, hash))).toBe(hash);
  });

  test("gives exactly the range asked for", async () => {
    const bytes = noise(1_500_000);
    const { store, hash } = await storeWith(bytes);
    for (const [start, end] of [
      [0, 0],
      [0, 1],
      [7, 1_200_000],
      [1_499_999, 1_499_999],
    ]) {
      expect(sha256(await readAll(store, hash, { start, end }))).toBe(sha256(bytes.subarray(start, end + 1)));
    }
  });

  test("takes the same blob many times at once", async () => {
    const bytes = noise();
    const { store, hash } = await storeWith(bytes);
    await using file = await spooled(bytes);
    await Promise.all([1, 2, 3, 4].map(() => store.put(file, "text/plain")));
    expect(await readAll(store, hash)).toEqual(bytes);
  });

  test("removes a blob, and does not mind doing it twice", async () => {
    const { store, hash } = await storeWith(noise());
    await store.remove(hash);
    await store.remove(hash);
    await expect(store.open(hash)).rejects.toThrow(MissingBytes);
    expect(await store.sizeOf(hash)).toBeUndefined();
  });

  test("leaves whole blobs alone when it tidies", async () => {
    const { store, hash } = await storeWith(noise());
    await store.tidy(async () => false);
    expect(sha256(await readAll(store, hash))).toBe(hash);
  });

  test("lists its blobs, and not its id", async () => {
    const { store, hash } = await storeWith(noise());
    expect(await namesIn(store.list())).toEqual([hash]);
  });

  test("keeps parts apart from blobs, and removes one or all of an upload's", async () => {
    const { store, hash } = await storeWith(noise());
    const [upload, other] = [randomUUID(), randomUUID()];
    const keys = [upload, upload, other].map((id) => ({ upload: id, name: randomUUID() }));
    const bytes = noise();
    await using file = await spooled(bytes);
    await Promise.all(keys.map((key) => store.parts.put(key, file)));
    expect(await namesIn(store.list())).toEqual([hash]);
    expect(await namesIn(store.parts.uploads())).toEqual([upload, other].sort());

    await store.parts.remove(keys[0]);
    expect(await store.parts.open(keys[0])).toBeUndefined();
    expect(await readAll(store.parts, keys[1])).toEqual(bytes);

    await store.parts.removeAll(upload);
    await store.parts.removeAll(upload);
    expect(await namesIn(store.parts.uploads())).toEqual([other]);
  });

  test("has no id until it is given one", async () => {
    const store = await newStore();
    expect(await store.readId()).toBeUndefined();
    await store.writeId("an id");
    expect(await store.readId()).toBe("an id");
  });
}
