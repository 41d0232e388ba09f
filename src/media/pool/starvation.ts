import { readdir, readFile } from "node:fs/promises";
import { pause } from "../../base/abort.ts";

// Tells when a process wants a processor and gets next to none. Only Linux says, so elsewhere none ever starves.

const LOOK_MS = 100;
/** Linux counts processor time in these. */
const TICK_MS = 10;
/** Shares of one core. Below the first a process starves, and above the second Sepal is busy itself. */
const SHARE = { starved: 0.15, busy: 0.5 };
/** How long a decoder must starve: beside other programs, and while Sepal is busy with reads or with other files. */
const PATIENCE_MS = { others: 200, sepal: 5000 };

interface Options {
  /** The least time that it must starve for, in milliseconds. */
  atLeast?: number;
  /** Asked whenever the process is doing well. */
  isEnough?(): boolean;
}

/** Waits until a process has starved for long enough. It answers false if the signal comes first, or it has watched enough. */
export async function starves(
  pid: number,
  signal: AbortSignal,
  { atLeast = 0, isEnough }: Options = {},
): Promise<boolean> {
  let starvedFor = 0;
  while (!signal.aborted) {
    const [share, sepalsShare] = await Promise.all([
      shareOf(pid, signal),
      starvedFor > 0 ? shareOf(process.pid, signal) : 1,
    ]);
    starvedFor = share < SHARE.starved && (await wantsProcessor(pid)) ? starvedFor + LOOK_MS : 0;
    const patience = PATIENCE_MS[sepalsShare > SHARE.busy ? "sepal" : "others"];
    if (starvedFor >= Math.max(patience, atLeast)) return !signal.aborted;
    if (starvedFor === 0 && isEnough?.()) break;
  }
  return false;
}

/** How much of a core a process and its descendants get during one look. A look that is cut short finds no want. */
async function shareOf(pid: number, signal: AbortSignal): Promise<number> {
  const [began, before] = [performance.now(), await timeUsedBy(pid)];
  await pause(LOOK_MS, signal);
  return signal.aborted ? 1 : ((await timeUsedBy(pid)) - before) / (performance.now() - began);
}

/** In milliseconds, with that of children which have ended. */
async function timeUsedBy(pid: number): Promise<number> {
  const stats = await Promise.all((await familyOf(pid)).map((each) => statOf(`${each}`)));
  return stats
    .flatMap((fields) => fields.slice(11, 15))
    .reduce((sum, ticks) => sum + TICK_MS * Number(ticks), 0);
}

/** As opposed to waiting for a disk. */
async function wantsProcessor(pid: number): Promise<boolean> {
  for (const each of await familyOf(pid)) {
    for (const thread of await readdir(`/proc/${each}/task`).catch(() => []))
      if ((await statOf(`${each}/task/${thread}`))[0] === "R") return true;
  }
  return false;
}

async function familyOf(pid: number): Promise<number[]> {
  const children = (await procFile(`${pid}/task/${pid}/children`)).split(" ").filter(Boolean);
  return [pid, ...(await Promise.all(children.map((child) => familyOf(Number(child))))).flat()];
}

/** The fields that follow the name, from the state on. */
async function statOf(task: string): Promise<string[]> {
  const line = await procFile(`${task}/stat`);
  return line.slice(line.lastIndexOf(")") + 2).split(" ");
}

/** Never synchronous: reading `stat` waits while the process starts a program, which takes long if it is starved. */
function procFile(path: string): Promise<string> {
  return readFile(`/proc/${path}`, "utf8").catch(() => "");
}
