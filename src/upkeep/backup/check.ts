import { forEach } from "../../base/each.ts";
import type { ProgressListener } from "../../base/progress.ts";
import { Teardown } from "../../base/teardown.ts";
import type { Spool } from "../../store/spool.ts";
import { examine } from "../../store/whole.ts";
import { mergeByHash, storedBlobs } from "../by-hash.ts";
import { COPIES_AT_ONCE } from "../copier.ts";
import type { Backup } from "./backup.ts";
import type { List } from "./list.ts";
import { fileOf, GONE_LIST, type GoneBlob, LIVE_LIST } from "./snapshot.ts";

export interface CheckReport {
  snapshots: number;
  blobs: number;
  /** Files and blobs that are missing, damaged or unreadable. */
  flaws: number;
}

/** Hashes every file of every snapshot, and every blob. It needs nothing of the server's. */
export async function checkBackup(
  backup: Backup,
  spool: Spool,
  listener: ProgressListener,
): Promise<CheckReport> {
  await using teardown = new Teardown();
  const { snapshots, damaged } = await backup.requireContents();
  const report = { snapshots: snapshots.length, blobs: 0, flaws: 0 };
  const name = (flaw: string, what: string): void => {
    report.flaws++;
    listener.onProblem(`${flaw} ${what}`);
  };
  for (const manifest of damaged) name("damaged", manifest);

  // The newest snapshot's two lists name all that any snapshot needs.
  const needed = new Map<string, List<GoneBlob>>();
  for (const snapshot of snapshots) {
    for (const list of Object.keys(snapshot.sha256)) {
      listener.onProgress(`Checking ${snapshot.catalogue}`);
      const found = await backup.tryToFetch<GoneBlob>(snapshot, list, spool);
      const isNeeded =
        snapshot === snapshots.at(-1) && snapshot.hasBytes && [LIVE_LIST, GONE_LIST].includes(list);
      if (typeof found === "string") name(found, fileOf(snapshot, list));
      else if (isNeeded) needed.set(list, teardown.use(found));
      else await found[Symbol.asyncDispose]();
    }
  }
  const [live, gone] = [needed.get(LIVE_LIST)?.rows(), needed.get(GONE_LIST)?.rows()];
  await forEach(
    mergeByHash({ held: storedBlobs(backup.blobs), live, gone }),
    COPIES_AT_ONCE,
    async ({ sha256, held, gone }) => {
      if (gone?.isErased && !held) return;
      const found = await examine(backup.blobs, sha256);
      if (typeof found === "string") name(found, sha256);
      listener.onProgress(`Checking blobs: ${++report.blobs}`);
    },
  );
  return report;
}
