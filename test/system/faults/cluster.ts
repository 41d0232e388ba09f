import { fork } from "node:child_process";
import { once } from "node:events";
import { readFile, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import postgres from "postgres";
import { onTestFinished } from "vitest";
import { createLog } from "../../../src/base/log.ts";
import { openEmbedded } from "../../../src/db/embedded/embedded.ts";
import { bucketLink } from "../../support/link.ts";
import { admin } from "../../support/person.ts";
import { postgresPid } from "../../support/process.ts";
import { newBucket } from "../../support/s3.ts";
import { filesIn, scratchDir, smallDisk } from "../../support/scratch.ts";
import { storedOnDisk } from "../../support/sepal.ts";

/** A process that is started again whenever it ends, once `mayStart` has resolved. */
export function supervisedNode({ options, without }, mayStart = () => {}) {
  const common = { port: 0, admins: [admin.pubkey], rateLimit: false, minFreeDisk: 0, logLevel: "silent" };
  const config = JSON.stringify({ options: { ...common, ...options }, without });
  const node = { url: undefined, child: undefined };
  let isStopping = false;
  const supervising = (async () => {
    while (!isStopping) {
      node.child = fork(join(import.meta.dirname, "node.mjs"), [config], { stdio: "ignore", execArgv: [] });
      node.child.once("message", (url) => Object.assign(node, { url }));
      await once(node.child, "exit");
      node.url = undefined;
      await mayStart();
    }
  })();
  onTestFinished(() => {
    isStopping = true;
    node.child.kill("SIGKILL");
    return supervising;
  });
  return node;
}

export async function areReady(nodes) {
  const replies = await Promise.all(nodes.map(({ url }) => fetch(`${url}/ready`).catch(() => undefined)));
  return replies.every((reply) => reply?.ok);
}

/** Two nodes on one Postgres and one store, with a way to inflict each fault. */
export async function startCluster({ store, without }) {
  const postgresDir = await scratchDir();
  const embedded = await openEmbedded(postgresDir, "server", createLog("silent"));
  onTestFinished(embedded.close);
  const databaseUrl = `postgres://sepal@${encodeURIComponent(dirname(embedded.address.socket))}/postgres`;
  const sql = postgres(databaseUrl, { backoff: () => 0.1 });
  onTestFinished(() => sql.end());

  const dataDir = await smallDisk(400);
  const bucket = store === "S3" ? await newBucket() : undefined;
  const link = bucket && (await bucketLink(bucket));
  const options = { ...link?.options, dataDir, databaseUrl };
  // One node has no cache, so that its reads show what the store really holds.
  const nodes = [
    supervisedNode({ options: { ...options, diskCacheSize: "24 MB" }, without }),
    supervisedNode({ options: { ...options, cacheSize: 0, diskCacheSize: 0 }, without }),
  ];

  const breakLink = (mode) => async (random) => {
    link.set(mode);
    await sleep(300 + random(mode === "stalled" ? 2500 : 700));
    link.set("open");
  };
  const faults = {
    "kill Sepal": async (random) => nodes[random(2)].child.kill("SIGKILL"),
    "kill Postgres": async () => process.kill(postgresPid(postgresDir), "SIGKILL"),
    /** Sometimes for longer than a transaction may stall, and than a lease lasts. */
    async "freeze Sepal"(random) {
      const { child } = nodes[random(2)];
      child.kill("SIGSTOP");
      await sleep(200 + random(3300));
      child.kill("SIGCONT");
    },
    async "fill the disk"(random) {
      await writeFile(join(dataDir, "filler"), Array(400).fill(Buffer.alloc(2 ** 20))).catch(() => {});
      await sleep(300 + random(500));
      await rm(join(dataDir, "filler"));
    },
    ...(link && {
      "cut S3": breakLink("cut"),
      "stall S3": breakLink("stalled"),
      "fail S3": breakLink("failing"),
    }),
  };

  return {
    nodes,
    sql,
    faults,
    isReady: () => areReady(nodes),
    postgresLog: () => readFile(join(postgresDir, "postgres.log"), "utf8"),
    stored: async () =>
      bucket ? (await bucket.keys()).filter((key) => key !== "sepal-id") : storedOnDisk(dataDir),
    cached: () => filesIn(join(dataDir, "s3-cache")),
    leftovers: async () => [
      ...(await filesIn(join(dataDir, "spool"))),
      ...((await bucket?.unfinished()) ?? []),
    ],
  };
}
