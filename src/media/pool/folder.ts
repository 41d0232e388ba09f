import { mkdirSync } from "node:fs";
import { lstat, readdir, rename, rm } from "node:fs/promises";
import { join } from "node:path";
import { unlessMissing } from "../../base/errors.ts";
import { PRIVATE } from "../../store/data-folder.ts";
import { linkOrCopy } from "../../store/link.ts";

/** Where a decoder finds its job's files, from its own folder. */
export const JOB_PATHS = { path: "in/file", to: "out/result", via: "out/via" };

/** All that a decoder has of the disk. The spool around it holds other people's originals. */
export class DecoderFolder {
  readonly path: string;
  /** The input is the spool's own file under a second name, and may become a blob. So it must be read-only. */
  readonly read: string;
  readonly write: string;

  constructor(path: string) {
    this.path = path;
    this.read = join(path, "in");
    this.write = join(path, "out");
    for (const folder of [this.read, this.write]) mkdirSync(folder, { recursive: true, mode: PRIVATE });
  }

  giveInput(from: string): Promise<void> {
    return linkOrCopy(from, join(this.path, JOB_PATHS.path));
  }

  /** Moves the result to where the decoder cannot swap it, and gives its size. There is none unless it is a plain file. */
  async takeResult(to: string): Promise<number | undefined> {
    const stats = await unlessMissing(rename(join(this.path, JOB_PATHS.to), to).then(() => lstat(to)));
    return stats?.isFile() && stats.nlink === 1 ? stats.size : undefined;
  }

  async empty(): Promise<void> {
    for (const folder of [this.read, this.write])
      for (const name of await readdir(folder))
        await rm(join(folder, name), { recursive: true, force: true });
  }
}
