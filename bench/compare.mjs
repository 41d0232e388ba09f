// The flags of a run, and how a row is measured and printed.
import { randomBytes } from "node:crypto";
import { mkdirSync, mkdtempSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { isLoopbackHost } from "../dist/base/address.js";
import { hashOf, read, send, signed } from "./load.mjs";
import { freePort, OWN_BIN, startSepal } from "./servers.mjs";

const text = (fallback) => ({ type: "string", default: fallback });
export const { values: flags } = parseArgs({
  options: {
    bin: text(OWN_BIN),
    peer: text(""),
    only: text(""),
    heic: text(""),
    rounds: text("3"),
    seconds: text("3"),
  },
});
if (flags.peer && !isLoopbackHost(new URL(flags.peer).hostname))
  throw new Error("--peer must be a server of your own on loopback.");

export const dir = mkdtempSync(join(tmpdir(), "sepal-bench-"));
export const [dataDir, scratch] = [join(dir, "data"), join(dir, "scratch")];
mkdirSync(scratch);
export const seconds = Number(flags.seconds);
export const wanted = (name) => new RegExp(flags.only, "i").test(name);
export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
export const figure = (value) => Number(value.toPrecision(3)).toLocaleString("en");

export const startBuild = async (folder, env) =>
  startSepal(folder, await freePort(), env, resolve(flags.bin));
export const databaseIn = (folder) =>
  `postgres://sepal@${encodeURIComponent(join(folder, "postgres"))}/postgres`;
/** Another node, on the first one's store and Postgres. */
export const startBeside = (env) => startBuild(dataDir, { DATABASE_URL: databaseIn(dataDir), ...env });

/** Has the contestants take turns, after a round to warm up, and prints their medians. The first is the one compared. */
export async function compare(name, unit, contestants, measure) {
  const results = Object.entries(contestants).map(([who, server]) => ({ who, server, values: [] }));
  for (const { server } of results) await measure(server, true);
  // A turn leaves work behind, such as files to write out. So nobody always follows the same contestant.
  for (let round = 0; round < Number(flags.rounds); round++)
    for (const { server, values } of shuffled(results)) values.push(await measure(server, false));
  const medians = results.map(({ values }) => values.sort((a, b) => a - b)[values.length >> 1]);
  const cells = results.map(
    ({ who }, i) =>
      `${who} ${figure(medians[i])}${i > 0 ? ` (${(medians[0] / medians[i]).toFixed(2)}x)` : ""}`,
  );
  console.log(`${name}, ${unit}: ${cells.join("; ")}`);
}

function shuffled(items) {
  const rest = [...items];
  return items.map(() => rest.splice(Math.random() * rest.length, 1)[0]);
}

export function listOf(lines) {
  const path = join(scratch, `list-${randomBytes(4).toString("hex")}`);
  writeFileSync(path, lines.join("\n"));
  return path;
}

/** Uploads blobs, has each server give them back whole once, and gives their paths. */
export async function seed(bodies, { stores, readers = stores }) {
  const uploads = bodies.map((body) => signed(body));
  for (const { url } of Object.values(stores)) await send(url, uploads, 8);
  for (const { url } of Object.values(readers)) {
    for (const { hash } of uploads)
      if (hashOf(Buffer.from(await (await fetch(`${url}/${hash}`)).arrayBuffer())) !== hash)
        throw new Error(`${url} gave other bytes`);
  }
  return uploads.map(({ hash }) => `/${hash}`);
}

/** `expected` is what `read` holds each answer to. */
export function compareReads(name, contestants, lines, expected) {
  const list = listOf(lines);
  return compare(name, "per second", contestants, async ({ url }, isWarmUp) => {
    const { rate } = await read(url, { ...expected, list, seconds: isWarmUp ? 1 : seconds });
    return rate;
  });
}
