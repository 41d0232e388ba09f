import { readdirSync, writeFileSync } from "node:fs";
import { constants, setPriority } from "node:os";
import { errorCode } from "../../base/errors.ts";

const LOWEST = constants.priority.PRIORITY_LOW;
/** Linux takes a group's priority from anyone but root only ten times a second, on the whole machine. */
const RETRY_MS = 110;

/** Makes this process, and whatever it starts, the last to get a processor and the first to be ended for memory. */
export function lowerPriority(serverPriority: number): void {
  attempt(() => setPriority(LOWEST));
  if (process.platform !== "linux") return;
  // There a priority belongs to a thread, and Node has several before any script runs. Later ones inherit it.
  attempt(() => {
    for (const thread of readdirSync("/proc/self/task")) attempt(() => setPriority(Number(thread), LOWEST));
  });
  attempt(() => writeFileSync("/proc/self/oom_score_adj", "1000"));
  lowerGroup(Math.min(LOWEST, LOWEST - serverPriority));
}

/** With autogroups, threads compete only within a session. This one is put as far below the server's as its threads are. */
function lowerGroup(priority: number): void {
  try {
    writeFileSync("/proc/self/autogroup", String(priority), { flag: "r+" });
  } catch (error) {
    if (errorCode(error) === "EAGAIN") setTimeout(lowerGroup, RETRY_MS, priority).unref();
  }
}

/** A sandbox may forbid any of this, and decoding still works without it. */
function attempt(change: () => void): void {
  try {
    change();
  } catch {
    // It stays as it was.
  }
}
