// What lists of a million SHA-256 and a million PDQ hashes add to an upload, and to the server's memory.
import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import sharp from "sharp";
import { send, signed } from "./load.mjs";
import { freePort, OWN_BIN, residentMemory, startSepal, stopAll } from "./servers.mjs";

const ENTRIES = 1_000_000;
const UPLOADS = 300;
const median = (times) => times.toSorted((a, b) => a - b)[times.length >> 1];

const timeUpload = async ({ url }, body) => 1000 / (await send(url, [signed(body)], 1));

/** None is on the list, which is the slowest case. */
const picture = () =>
  sharp(randomBytes(24 * 18 * 3), { raw: { width: 24, height: 18, channels: 3 } })
    .resize(800, 600)
    .jpeg()
    .toBuffer();

const dir = await mkdtemp(join(tmpdir(), "sepal-blocklist-"));
try {
  const servers = {};
  for (const name of ["without", "with"]) {
    await mkdir(join(dir, name));
    servers[name] = await startSepal(join(dir, name, "data"), await freePort());
  }
  for (const kind of ["sha256", "pdq"]) {
    await writeFile(
      join(dir, kind),
      randomBytes(32 * ENTRIES)
        .toString("hex")
        .replace(/.{64}/g, `${kind} $&\n`),
    );
    const start = performance.now();
    const command = [OWN_BIN, "admin", "blocklist", "add", join(dir, kind)];
    await promisify(execFile)(process.execPath, command, { cwd: join(dir, "with"), env: {} });
    console.log(`Adding the ${kind} list took ${((performance.now() - start) / 1000).toFixed(0)} s`);
  }

  const rows = { "The first picture, ms": {}, "A picture, ms": {}, "Another file, ms": {}, "Memory, MB": {} };
  for (const [name, server] of Object.entries(servers))
    rows["The first picture, ms"][name] = Math.round(await timeUpload(server, await picture()));
  for (const [row, make] of [
    ["A picture, ms", picture],
    ["Another file, ms", () => randomBytes(65_536).fill(1, 0, 16)],
  ]) {
    const times = { without: [], with: [] };
    for (let count = 0; count < UPLOADS; count++) {
      const body = await make();
      for (const name of count % 2 ? ["with", "without"] : ["without", "with"])
        times[name].push(await timeUpload(servers[name], body));
    }
    for (const name of Object.keys(servers)) rows[row][name] = Number(median(times[name]).toFixed(1));
  }
  await sleep(20_000);
  for (const [name, server] of Object.entries(servers))
    rows["Memory, MB"][name] = Math.round(residentMemory(server));
  console.table(rows);
} finally {
  await stopAll();
  await rm(dir, { recursive: true });
}
