import { opendir, stat } from "node:fs/promises";
import { basename, join } from "node:path";
import { parseSha256, type Sha256 } from "../../base/ids.ts";

/** Folders that other servers keep beside their blobs, and that must not be published. */
const NOT_BLOBS = ["tmp", "models", "quarantine"];

/** Every file below a folder, apart from hidden ones and the paths in `skip`. Other links are reported. */
export async function* walk(
  dir: string,
  skip: string[],
  onProblem: (text: string) => void,
  isTop = true,
): AsyncIterable<string> {
  for await (const entry of await opendir(dir)) {
    const path = join(dir, entry.name);
    if (entry.name.startsWith(".") || skip.includes(path)) continue;
    if (entry.isDirectory()) {
      if (!(isTop && NOT_BLOBS.includes(entry.name))) yield* walk(path, skip, onProblem, false);
    } else if (entry.isFile() || (await stat(path).catch(() => undefined))?.isFile()) yield path;
    else onProblem(`${path}: this is neither a file nor a folder, and links to folders are not followed.`);
  }
}

/** The hash that a file is named after. haven may put "blossom" before it, and almond an expiry after it. */
export function hashInName(path: string): Sha256 | undefined {
  return parseSha256(/^(?:blossom)?([0-9a-f]{64})(?:[._]|$)/i.exec(basename(path))?.[1]);
}
