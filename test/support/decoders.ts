import { readFileSync } from "node:fs";
import { join } from "node:path";
import { clip, ffmpegAfter, H264, PICTURE } from "./clips.ts";
import { padded } from "./fixtures.ts";
import { startSepal } from "./sepal.ts";

export const movie = () => clip(`${PICTURE("64x64", 1)} ${H264} a.mp4`);

/** The same movie under another hash. */
export const edition = (bytes, number) => padded(bytes, `\0\0\0\x0cfree${String(number).padStart(4)}`);

/** An ffmpeg that notes its decoder before it runs the script. `met` gives the process ids that were noted. */
export async function watchedFfmpeg(script, pool) {
  const start = await ffmpegAfter(`echo $PPID >> "$HERE/met"\n${script}`, { pool });
  const met = () =>
    readFileSync(join(start.programPath, "met"), { encoding: "utf8", flag: "a+" })
      .split("\n")
      .filter(Boolean)
      .map(Number);
  return { start, met };
}

/** A server each of whose decoders freezes at a video's poster. */
export async function startFreezing(pool, timings, options) {
  const { start, met } = await watchedFfmpeg("kill -STOP $PPID", pool);
  const server = await startSepal(options, timings, start);
  return { server, met };
}
