import { copyFile, link } from "node:fs/promises";

/** Some file systems have no links, and none has them from one disk to another. */
export function linkOrCopy(from: string, to: string): Promise<void> {
  return link(from, to).catch(() => copyFile(from, to));
}
