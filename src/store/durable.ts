import { randomUUID } from "node:crypto";
import { closeSync } from "node:fs";
import { rename, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { fsync, open } from "./descriptors.ts";

/** Resolves once a file's bytes, or a folder's entries, are on the disk itself. */
export async function fsyncPath(path: string): Promise<void> {
  const fd = await open(path, "r");
  try {
    await fsync(fd);
  } finally {
    closeSync(fd);
  }
}

/** Replaces a small file so that a crash leaves either the old one or the new. */
export async function writeDurably(path: string, text: string): Promise<void> {
  const draft = `${path}.${randomUUID()}`;
  await writeFile(draft, text, { flush: true });
  await rename(draft, path);
  await fsyncPath(dirname(path));
}
