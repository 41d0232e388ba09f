import { readFileSync, writeSync } from "node:fs";
import { Socket } from "node:net";
import { workerData } from "node:worker_threads";
import { KiB } from "../../base/units.ts";

// A thread of each decoder's, since its main thread may be deep in a file and never come back.

const WATCH_PAUSE_MS = 100;
const memoryLimit = workerData as number;

/** Ends the decoder together with any ffmpeg. */
function endGroup(): void {
  process.kill(-process.pid, "SIGKILL");
}

/** Only Linux tells of children in this way. Elsewhere ffmpeg is bounded by its limit on pixels. */
function memoryOfChildren(): number {
  try {
    const children = readFileSync(`/proc/self/task/${process.pid}/children`, "utf8")
      .split(" ")
      .filter(Boolean);
    const sizes = children.map(
      (pid) => /^RssAnon:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1],
    );
    return sizes.reduce((sum, size = "0") => sum + Number(size) * KiB, 0);
  } catch {
    return 0;
  }
}

// The kernel closes the server's end of this pipe, however the server ends.
new Socket({ fd: 0, writable: false }).on("error", endGroup).on("close", endGroup).resume();

setInterval(() => {
  if (process.memoryUsage.rss() + memoryOfChildren() <= memoryLimit) return;
  writeSync(2, "out of memory\n");
  endGroup();
}, WATCH_PAUSE_MS);
