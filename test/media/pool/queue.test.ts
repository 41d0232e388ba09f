import { expect, test } from "vitest";
import { FairQueue } from "../../../src/media/pool/queue.ts";

/** A name's letter is its address, and its digit its key. */
const entry = (name, more) => ({
  name,
  job: { sender: { address: name[0], pubkey: name[1] }, size: 3e6, lane: "normal", ...more },
});

function order(...entries) {
  const queue = new FairQueue();
  for (const each of entries) queue.add(each);
  return entries.map(() => queue.take(() => true).name).join(" ");
}

test("gives turns to addresses, then to the keys at each, and lets a sender's small file go first", () => {
  expect(order(...["a1", "a1", "a1", "a2", "b1", "b1"].map((name) => entry(name)))).toBe("a1 b1 a2 b1 a1 a1");
  expect(order(entry("a1"), entry("a1"), entry("a1-avatar", { size: 5e4 }))).toBe("a1-avatar a1 a1");
  expect(order(entry("a1"), entry("b1"), entry("a1-header", { lane: "quick" }))).toBe("a1-header b1 a1");
});

test("when full, turns away the newest of whoever has most waiting", () => {
  const queue = new FairQueue();
  const turnedAway = Array.from({ length: 128 }, (_, index) => queue.add(entry(`a1-${index}`)));
  expect(turnedAway.filter(Boolean)).toEqual([]);
  expect(queue.add(entry("a1", { lane: "quick" }))).toBeUndefined();
  expect(queue.add(entry("b1")).name).toBe("a1-127");
});
