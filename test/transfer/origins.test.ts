import { once } from "node:events";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import { brotliCompressSync, deflateSync, gzipSync } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { noise } from "../support/fixtures.ts";
import { startOrigin } from "../support/origin.ts";
import { alice } from "../support/person.ts";
import { sha256 } from "../support/scratch.ts";
import { startSepal, verdict } from "../support/sepal.ts";

const encoded = (encoding, bytes) => (response) =>
  response.writeHead(200, { "content-encoding": encoding }).end(bytes);

test("mirrors from an origin that compresses unasked, or only says so", async () => {
  const [large, archive] = [noise(3_000_000), gzipSync("an archive")];
  const cases = [
    ["gzip", gzipSync(large), large],
    ["deflate", deflateSync("two"), "two"],
    ["br", brotliCompressSync("three"), "three"],
    ["gzip", archive, archive],
    ["gzip", "not compressed", "not compressed"],
    ["utf-8", "mislabelled", "mislabelled"],
  ];
  const origin = await startOrigin(
    Object.fromEntries(cases.map(([encoding, sent], index) => [`/${index}`, encoded(encoding, sent)])),
  );
  const server = await startSepal({ fetchAllow: ["127.0.0.1"] });
  for (const [index, [, , file]] of cases.entries())
    expect(await verdict(alice.mirror(server, `${origin.url}/${index}`, sha256(file))), index).toBe("201");
});

test("holds a compressed origin to the size limit, also when it sends blocks that hold nothing", async () => {
  const emptyBlocks = Buffer.alloc(5_000_000, "000000ffff", "hex");
  const origin = await startOrigin({
    "/swells": encoded("gzip", gzipSync(Buffer.alloc(20_000_000))),
    "/empty": encoded("gzip", Buffer.concat([gzipSync("").subarray(0, 10), emptyBlocks])),
  });
  const server = await startSepal({ fetchAllow: ["127.0.0.1"], maxUploadSize: 100_000 });
  const mirror = (path) => verdict(alice.mirror(server, origin.url + path, sha256("wanted")));
  expect([await mirror("/swells"), await mirror("/empty")]).toEqual([
    expect.stringMatching(/^413/),
    expect.stringMatching(/^502/),
  ]);
  expect([await server.stored(), await server.spooled()]).toEqual([[], []]);
});

/** It accepts nothing until it is let go. Once its queue is full, a connection takes until the next SYN, a second later. */
const SLOW_TO_ACCEPT = `
  const { parentPort, workerData } = require("node:worker_threads");
  const server = require("node:http").createServer((_, response) => response.end("far away"));
  server.listen({ host: "127.0.0.1", port: 0, backlog: 1 }, () => {
    parentPort.postMessage(server.address().port);
    Atomics.wait(workerData, 0, 0, 30_000);
  });`;

test("waits for a distant origin whose other address does not work", async () => {
  const hold = new Int32Array(new SharedArrayBuffer(4));
  const origin = new Worker(SLOW_TO_ACCEPT, { eval: true, workerData: hold, execArgv: [] });
  const [port] = await once(origin, "message");
  const queued = [1, 2].map(() => connect(port, "127.0.0.1").on("error", () => {}));
  onTestFinished(async () => {
    for (const socket of queued) socket.destroy();
    await origin.terminate();
  });
  await Promise.all(queued.map((socket) => once(socket, "connect")));
  async function resolve() {
    sleep(400).then(() => Atomics.notify(hold, 0));
    return [
      { address: "127.0.0.1", family: 4 },
      { address: "::1", family: 6 },
    ];
  }
  const server = await startSepal({ fetchAllow: ["loopback"] }, {}, { resolve });
  expect(await verdict(alice.mirror(server, `http://origin.test:${port}/`, sha256("far away")))).toBe("201");
});
