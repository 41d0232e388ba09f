import { formatBytes, MiB } from "../../../base/units.ts";
import type { SpooledFile } from "../../../store/spool.ts";
import { cannotClean } from "../../refusals.ts";
import { runThread } from "../../thread.ts";
import { decoding, TIME_LIMIT_SECONDS } from "../failure.ts";

export const SVG = "image/svg+xml";

const MAX_SVG_FILE = 24 * MiB;

/** The same drawing without its metadata. It is parsed as XML, and never rendered. */
export async function cleanSvgFile({ path, size }: SpooledFile): Promise<Uint8Array> {
  if (size > MAX_SVG_FILE)
    throw cannotClean(`The SVG is ${formatBytes(size)}, and the limit is ${formatBytes(MAX_SVG_FILE)}.`);
  return decoding(() =>
    runThread<string, Uint8Array>("image/svg/svg-thread", path, TIME_LIMIT_SECONDS * 1000),
  );
}
