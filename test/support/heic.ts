import { execFile } from "node:child_process";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { requireProgram } from "./process.ts";
import { folderWith } from "./scratch.ts";

/** A JPEG, or the promise of one, as a HEIC with the same metadata. */
export async function heicOf(jpeg) {
  const cwd = await folderWith({ "in.jpg": await jpeg });
  const flags = ["-p", "preset=ultrafast", "-q", "60", "in.jpg", "-o", "out.heic"];
  await promisify(execFile)(requireProgram("heif-enc", "libheif-examples"), flags, { cwd });
  return readFile(join(cwd, "out.heic"));
}
