import { statSync } from "node:fs";
import { basename, join } from "node:path";
import { inject, onTestFinished } from "vitest";
import { createLog } from "../../src/base/log.ts";
import { TIMINGS } from "../../src/base/timings.ts";
import { DecoderPool } from "../../src/media/pool/pool.ts";
import { startServer } from "../../src/server.ts";
import { settingsFromOptions } from "../../src/settings/parse.ts";
import { Spool } from "../../src/store/spool.ts";
import { admin } from "./person.ts";
import { filesIn, newDatabase, scratchDir } from "./scratch.ts";

/** Tests crowd the machine, so only those that say so have previews come late, or videos hashed in the background. */
const TEST_TIMINGS = { sweep: 250, tidy: 2000, shutdown: 2000, previewWait: 60_000, hashDelay: 600_000 };

/** No test asks a real name server. */
const noNames = (name) =>
  Promise.reject(Object.assign(new Error(`no such name: ${name}`), { code: "ENOTFOUND" }));

const poolOf = ({ timings, programPath = "", sandbox = true, ...options }) =>
  new DecoderPool({
    log: createLog("silent"),
    size: 2,
    programPath,
    settings: { sandbox, dataDir: inject("decodersFolder") },
    spool: new Spool(inject("decodersFolder")),
    ...options,
    timings: { ...TIMINGS, ...timings },
  });

/** By where they look for ffmpeg. Servers share them, so that not every test waits for a process to start. They end with this one. */
const sharedPools = new Map();

function sharedDecoders(programPath = "") {
  if (!sharedPools.has(programPath)) sharedPools.set(programPath, poolOf({ programPath }));
  return sharedPools.get(programPath);
}

/** A pool for a test that harms its decoders, or fills it. */
export function ownDecoders(options = {}) {
  const pool = poolOf(options);
  onTestFinished(() => pool.close());
  return pool;
}

/** A server in this process, on a real database and real files, that stops when the test ends. */
export async function startSepal(options = {}, timings = {}, startOptions = {}) {
  const all = {
    port: 0,
    admins: [admin.pubkey],
    ...options,
    dataDir: options.dataDir ?? (await scratchDir()),
    databaseUrl: "databaseUrl" in options ? options.databaseUrl : await newDatabase({ hasTables: true }),
  };
  const logLines = [];
  const log = createLog("debug", { write: (line) => logLines.push(line) });
  const { url, core, close } = await startServer(settingsFromOptions(all), {
    log,
    resolve: noNames,
    programPath: "",
    decoders: sharedDecoders(startOptions.programPath),
    ...startOptions,
    timings: { ...TEST_TIMINGS, ...timings },
  });
  onTestFinished(close);
  const parts = () => filesIn(join(all.dataDir, "blobs/sepal-parts"));
  return {
    url,
    core,
    close,
    logLines,
    /** Starts another node on the same catalogue and store. */
    options: all,
    sql: core.catalogue.client,
    fetch: (path, init) => fetch(url + path, init),
    status: async (hash) => (await fetch(`${url}/${hash}`, { method: "HEAD" })).status,
    bytes: async (path) => Buffer.from(await (await fetch(new URL(path, url))).arrayBuffer()),
    blobPath: (hash) => join(all.dataDir, "blobs", hash.slice(0, 2), hash),
    stored: () => storedOnDisk(all.dataDir),
    parts,
    partBytes: async () => (await parts()).reduce((sum, path) => sum + statSync(path).size, 0),
    spooled: () => filesIn(join(all.dataDir, "spool")),
  };
}

/** The same, on the data folder and embedded Postgres that a command run in `cwd` would use. */
export function startSepalIn(cwd) {
  return startSepal({ dataDir: join(cwd, "data"), databaseUrl: undefined });
}

export async function storedOnDisk(dataDir) {
  const names = (await filesIn(join(dataDir, "blobs"))).map((path) => basename(path));
  return names.filter((name) => name !== "sepal-id").sort();
}

/** A reply's status and reason, in a form that reads well in an assertion. */
export async function verdict(reply) {
  const response = await reply;
  await response.arrayBuffer();
  return `${response.status} ${response.headers.get("x-reason") ?? ""}`.trim();
}

export const json = async (reply) => (await reply).json();
