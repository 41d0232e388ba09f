// Times `sepal backup` when nothing is new, on a catalogue from large-catalogue.mjs.
import { execFile } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { hashOf } from "./large-catalogue.mjs";

const BIN = join(import.meta.dirname, "../bin/sepal.js");
const REPORT_MEMORY =
  "data:text/javascript,process.on('exit', () => console.error(process.resourceUsage().maxRSS))";

/** Gives the median run of three: its milliseconds, and its peak memory in MB. */
export async function timeBackup(dataDir, rows, id) {
  const dir = mkdtempSync(join(tmpdir(), "sepal-growth-backup-"));
  const run = async () => {
    const start = performance.now();
    const args = ["--import", REPORT_MEMORY, BIN, "backup", dir];
    const { stderr } = await promisify(execFile)(process.execPath, args, {
      cwd: dataDir,
      env: { SEPAL_DATA_DIR: dataDir },
    });
    return { time: Math.round(performance.now() - start), memory: Math.round(Number(stderr) * 1.024e-3) };
  };
  try {
    // The server has no bytes for these rows, so they are written straight into the backup.
    for (let number = 1; number <= rows; number++) {
      const hash = hashOf(String(number));
      mkdirSync(join(dir, "blobs", hash.slice(0, 2)), { recursive: true });
      writeFileSync(join(dir, "blobs", hash.slice(0, 2), hash), String(number));
    }
    writeFileSync(join(dir, "blobs/sepal-id"), `backup of ${id}`);
    await run();
    return [await run(), await run(), await run()].sort((a, b) => a.time - b.time)[1];
  } finally {
    rmSync(dir, { recursive: true });
  }
}
