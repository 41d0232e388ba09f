import { copyBytes } from "../../container/file.ts";
import { blankHls } from "../../hls/hls.ts";
import type { Recording } from "../recording.ts";
import { checkCopy, type Expected } from "./check.ts";
import type { Source } from "./source.ts";
import { survey } from "./survey.ts";

/**
 * Copies an HLS file with its metadata blanked and every offset unchanged. Where it can be read by
 * itself, the copy is checked and described.
 */
export async function blankCopy(source: Source, from: string, to: string): Promise<Recording | undefined> {
  await copyBytes(from, to);
  await blankHls(to);
  const expected: Expected[] = [];
  for (const { reader, ...track } of await source.tracks().catch(() => [])) {
    if (!reader) return undefined;
    const found = await survey({ ...track, reader });
    expected.push({ ...track, reader, survey: found, written: found.packets });
  }
  return expected.length > 0 ? checkCopy(to, expected, 0) : undefined;
}
