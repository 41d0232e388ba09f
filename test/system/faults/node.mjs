// One node of the fault harness: the built server with short waits, and optionally with a safeguard taken out.
import { setTimeout as sleep } from "node:timers/promises";
import { Write } from "../../../dist/db/write.js";
import { startServer } from "../../../dist/server.js";
import { settingsFromOptions } from "../../../dist/settings/parse.js";

const { options, without } = JSON.parse(process.argv[2]);
const timings = {
  lease: 3000,
  deleteWindow: 6000,
  contention: 1000,
  sweep: 20,
  tidy: 1000,
  storeSilence: 2000,
  stall: 1500,
  query: 2000,
};
const { url, core } = await startServer(settingsFromOptions(options), { timings });
const { store, claims } = core;

// A slow delete leaves more room for an upload of the same bytes to meet it.
const remove = store.remove.bind(store);
store.remove = (hash) => sleep(30).then(() => remove(hash));

// As with a distant database, time passes between what a write reads and what it does.
const { commit } = Write.prototype;
Write.prototype.commit = function (...statements) {
  return sleep(Math.random() ** 3 * 200).then(() => commit.apply(this, statements));
};

if (without === "the claim step") {
  // The bytes go in first, and the row is made only when the commit needs it.
  const [take, put] = [claims.take.bind(claims), store.put.bind(store)];
  const write = core.writer.own.bind(core.writer);
  store.put = async () => {};
  claims.take = async (blob) => ({ ...(await take(blob)), isStored: false });
  core.writer.own = (file, type, ...rest) => put(file, type).then(() => write(file, type, ...rest));
}
if (without === "the lock on a blob's row")
  Write.prototype.lock = async (hashes) => ({ held: new Set(hashes), busy: new Set() });
if (without === "the flush") {
  const put = store.put.bind(store);
  store.put = (file, type) => put({ ...file, flush: async () => {} }, type);
  const putPart = store.parts.put.bind(store.parts);
  store.parts.put = (key, file) => putPart(key, { ...file, flush: async () => {} });
}
process.on("disconnect", () => process.exit());
process.send(url);
