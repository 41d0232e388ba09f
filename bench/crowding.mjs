// The rows that compare Sepal while something else goes on with Sepal when all is quiet.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { KiB } from "../dist/base/units.js";
import { compare, figure, listOf, seconds, seed, startBeside, times } from "./compare.mjs";
import { endDecoders, heicPath, photos } from "./decoding.mjs";
import { marked, read, send, signed, timeOne } from "./load.mjs";
import { anew } from "./media.mjs";
import { residentMemory } from "./servers.mjs";
import { largeUpload } from "./uploads.mjs";

export function crowdingRows({ sepal }) {
  return {
    "One 8 MP JPEG beside four busy programs": compareBesidePrograms,
    "p99 of small reads while four photos convert": (name) =>
      compareSlowestReads(name, sepal, 500, (isOver) =>
        send(sepal.url, until(isOver, photos(30 * seconds)), 4),
      ),
    "p99 of small reads while 256 MiB is uploaded": (name) =>
      compareSlowestReads(name, sepal, 0, () => send(sepal.url, largeUpload(), 1)),
    "A plain upload of a HEIC while eight are optimised": (name) => compareInBurst(name, sepal),
    "Memory for 500 stalled readers of 1 MB blobs": measureStalled,
  };
}

/** The programs are in sessions of their own, as other services are. Each turn begins with a decoder that has seen only quiet. */
async function compareBesidePrograms(name) {
  const node = await startBeside();
  await compare(name, "ms", { busy: 4, quiet: 0 }, async (count) => {
    const [first, ...timed] = photos(1 + seconds);
    await endDecoders(node);
    await timeOne(node.url, first);
    const programs = times(count, () =>
      spawn("timeout", ["120", "sha256sum", "/dev/zero"], { detached: true, stdio: "ignore" }),
    );
    try {
      await sleep(2000);
      const took = [];
      for (const upload of timed) took.push(await timeOne(node.url, upload));
      return Math.max(...took);
    } finally {
      await Promise.all(programs.map((program) => program.kill() && once(program, "exit")));
    }
  });
  await node.stop();
}

/** The reads begin `lead` milliseconds after the work. */
async function compareSlowestReads(name, sepal, lead, work) {
  const bodies = times(200, () => marked(16 * KiB));
  const list = listOf(await seed(bodies, { stores: { sepal } }));
  await compare(name, "ms", { "while busy": work, quiet: () => {} }, async (startWork) => {
    let isOver = false;
    const working = startWork(() => isOver);
    await sleep(lead);
    const { p99 } = await read(sepal.url, { list, size: 16 * KiB, seconds, connections: 32 });
    isOver = true;
    await working;
    return p99;
  });
}

function* until(isOver, uploads) {
  for (const upload of uploads) {
    if (isOver()) return;
    yield upload;
  }
  throw new Error("The photos ran out before the reads had ended.");
}

/** The other contestant is a file of the same size that has no previews. */
async function compareInBurst(name, { url }) {
  const heic = readFileSync(await heicPath());
  const bodies = { heic: () => anew(heic), "other bytes": () => marked(heic.length) };
  await compare(name, "ms", bodies, async (body) => {
    const album = times(8, () => signed(anew(heic), "media"));
    const plain = signed(body());
    const [took] = await Promise.all([sleep(500).then(() => timeOne(url, plain)), send(url, album, 8)]);
    return took;
  });
}

/** Each asks for a blob of its own six times over, which is more than the kernel takes for it, and reads nothing. */
async function measureStalled(name) {
  const node = await startBeside();
  const uploads = times(500, () => signed(marked(1e6)));
  await send(node.url, uploads, 4);
  const before = residentMemory(node);
  const { hostname, port } = new URL(node.url);
  const readers = uploads.map(() => connect(Number(port), hostname).pause());
  for (let round = 0; round < 6; round++) {
    for (const [index, { hash }] of uploads.entries())
      readers[index].write(`GET /${hash} HTTP/1.1\r\nHost: ${hostname}\r\n\r\n`);
    await sleep(3000);
  }
  console.log(`${name}: ${figure(residentMemory(node) - before)} MB`);
  for (const socket of readers) socket.destroy();
  await node.stop();
}
