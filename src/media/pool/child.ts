import { Worker } from "node:worker_threads";
import { MiB } from "../../base/units.ts";
import { type Channel, serveJobs } from "./channel.ts";
import type { DecoderNotice } from "./decoder.ts";
import type { Job, JobControls } from "./job.ts";
import { lowerPriority } from "./priority.ts";

// The entry point of a decoder's process. Its arguments are its limit of memory, and the server's priority.

/** Memory that a large file took is not given back, and a library may leak. A new process costs a third of a second. */
const SPENT_AFTER = { bytes: 512 * MiB, jobs: 1000 };

const MODULES = {
  image: () => import("../image/jobs.ts"),
  recording: () => import("../recording/jobs.ts"),
};

type Work = (input: unknown, controls?: JobControls) => Promise<unknown>;

const [memoryLimit = 0, serverPriority = 0] = process.argv.slice(2).map(Number);
let jobCount = 0;

function notify(notice: DecoderNotice): Promise<unknown> {
  return new Promise((resolve) => process.send?.(notice, resolve));
}

async function run({ module, name, input }: Job, controls?: JobControls): Promise<unknown> {
  const work = ((await MODULES[module]()) as Record<string, unknown>)[name] as Work;
  await notify({ decoder: "working" });
  // A job that waits for nothing would wait for ever. This way the process ends, and it counts as a crash.
  process.channel?.unref();
  try {
    return await work(input, controls);
  } finally {
    process.channel?.ref();
    if (++jobCount >= SPENT_AFTER.jobs || process.memoryUsage.rss() > SPENT_AFTER.bytes)
      notify({ decoder: "spent" });
  }
}

/** If one cannot be loaded, the job that needs it says so. */
function warm(): void {
  MODULES.image()
    .then(MODULES.recording)
    .catch(() => {});
}

lowerPriority(serverPriority);
process.title = "sepal decoder";
// It may stem from an earlier file, and must not fail this one.
process.on("unhandledRejection", () => notify({ decoder: "spent" }));
new Worker(new URL("./watchdog.js", import.meta.url), { workerData: memoryLimit }).unref();
serveJobs(process as Channel, { run, warm });
