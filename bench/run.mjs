// npm run bench -- [--bin FILE] [--peer URL] [--only WORDS] [--heic FILE] [--rounds 3] [--seconds 3]. docs/performance.md has the method.
import { execFileSync } from "node:child_process";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { CreateBucketCommand } from "@aws-sdk/client-s3";
import { TIMINGS } from "../dist/base/timings.js";
import { KiB } from "../dist/base/units.js";
import { settingsFromOptions } from "../dist/settings/parse.js";
import { createS3Client } from "../dist/store/s3-requests.js";
import {
  compareReads,
  databaseIn,
  dataDir,
  dir,
  figure,
  flags,
  scratch,
  seed,
  startBuild,
  times,
  wanted,
} from "./compare.mjs";
import { crowdingRows } from "./crowding.mjs";
import { decodingRows } from "./decoding.mjs";
import { marked } from "./load.mjs";
import { readRows } from "./reads.mjs";
import { memoryWithPostgres, peakMemory, startBare, startNginx, stopAll } from "./servers.mjs";
import { uploadRows } from "./uploads.mjs";

async function onDisk() {
  await (await startBuild(dataDir)).stop();
  const sepal = await startBuild(dataDir);
  // V8 takes over ten seconds to give back what starting has used.
  await sleep(wanted("idle") ? 30_000 : 0);
  console.log(
    `Ready on a second start: ${figure(sepal.secondsToStart)} s. Idle memory with Postgres: ${figure(memoryWithPostgres(sepal, dataDir))} MB`,
  );

  const [nginx, bare] = [await startNginx(dataDir, scratch), await startBare(dataDir, scratch)];
  const peer = flags.peer ? { peer: { url: flags.peer.replace(/\/$/, "") } } : {};
  // nginx and the bare server read Sepal's own files.
  const field = {
    sepal,
    stores: { sepal, ...peer },
    readers: { sepal, nginx, bare, ...peer },
    writers: { sepal, bare, ...peer },
  };
  const rows = [uploadRows, decodingRows, crowdingRows, readRows].flatMap((of) => Object.entries(of(field)));
  for (const [name, run] of rows) if (wanted(name)) await run(name);
  if (wanted("idle")) {
    await sleep(TIMINGS.decoderIdle + 10_000);
    console.log(`Idle memory with Postgres after all that: ${figure(memoryWithPostgres(sepal, dataDir))} MB`);
  }
  console.log(`Peak memory of the Sepal process: ${figure(peakMemory(sepal))} MB`);
}

async function onS3() {
  const script = join(import.meta.dirname, "../test/support/s3-server.sh");
  const options = JSON.parse(
    execFileSync(script, ["start", join(dir, "ceph"), "19480"], { encoding: "utf8" }),
  );
  try {
    await createS3Client(settingsFromOptions({ ...options, s3Bucket: "bench" })).send(
      new CreateBucketCommand({ Bucket: "bench" }),
    );
    const env = {
      SEPAL_S3_BUCKET: "bench",
      SEPAL_S3_ENDPOINT: options.s3Endpoint,
      SEPAL_S3_ACCESS_KEY_ID: options.s3AccessKeyId,
      SEPAL_S3_SECRET_ACCESS_KEY: options.s3SecretAccessKey,
    };
    const hot = await startBuild(join(dir, "hot"), env);
    const forgetful = (name, SEPAL_DISK_CACHE_SIZE) =>
      startBuild(join(dir, name), {
        ...env,
        DATABASE_URL: databaseIn(join(dir, "hot")),
        SEPAL_CACHE_SIZE: "0",
        SEPAL_DISK_CACHE_SIZE,
      });
    const [onDisk, cold] = [await forgetful("disk", "2GiB"), await forgetful("cold", "off")];
    const bodies = times(200, () => marked(16 * KiB));
    await compareReads(
      "GET 16 KiB from S3",
      { "in memory": hot, "in the disk cache": onDisk, "in neither": cold },
      await seed(bodies, { stores: { hot } }),
      { size: 16 * KiB },
    );
    await Promise.all([onDisk.stop(), cold.stop()]);
  } finally {
    await stopAll();
    execFileSync(script, ["stop", join(dir, "ceph")]);
  }
}

try {
  await onDisk();
  await stopAll();
  if (wanted("S3")) await onS3();
} finally {
  await stopAll();
  rmSync(dir, { recursive: true });
}
