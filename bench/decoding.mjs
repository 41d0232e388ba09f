// The rows for work that takes a decoder.
import { copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { compare, flags, scratch, seconds, startBeside, times } from "./compare.mjs";
import { send, signed, timeOne } from "./load.mjs";
import { anew, decodeWithLibheif, photo, takeOneFrame, writeClip, writeHeic } from "./media.mjs";
import { childrenOf } from "./servers.mjs";

const jpeg = await photo();
let heic;

export const photos = (count) => times(count, () => signed(anew(jpeg), "media"));

export async function heicPath() {
  if (heic) return heic;
  heic = flags.heic ? join(scratch, "given.heic") : await writeHeic(scratch);
  if (flags.heic) copyFileSync(flags.heic, heic);
  return heic;
}

export function decodingRows({ sepal, writers }) {
  return {
    "8 MP JPEG to 1440 px WebP, 4 at once": (name) =>
      compare(name, "per second", writers, ({ url }) => send(url, photos(6 * seconds), 4)),
    "One 8 MP JPEG in the sandbox": compareSandbox,
    "12 MP HEIC to /media": async (name) =>
      compareWithProgram(name, sepal, await heicPath(), "image/webp", { "heif-convert": decodeWithLibheif }),
    "2-second clip to /media, with its poster": async (name) =>
      compareWithProgram(name, sepal, await writeClip(scratch), '["image",', { ffmpeg: takeOneFrame }),
  };
}

/** Times one file after another to /media, beside a program that does the least that the file needs. */
function compareWithProgram(name, { url }, path, expected, programs) {
  const bytes = readFileSync(path);
  const sepal = () => send(url, [signed(anew(bytes), "media", expected)], 1);
  return compare(name, "ms", { sepal, ...programs }, async (work) => {
    const start = performance.now();
    for (let turn = 0; turn < seconds; turn++) await work(path);
    return (performance.now() - start) / seconds;
  });
}

/** Times one photo to /media with the sandbox on and off, on a decoder that has worked and on one that must be started. */
async function compareSandbox(name) {
  const nodes = { sandbox: await startBeside(), off: await startBeside({ SEPAL_SANDBOX: "off" }) };
  const time = ({ url }) => timeOne(url, ...photos(1));
  await compare(`${name}, warm`, "ms", nodes, time);
  await compare(`${name}, cold`, "ms", nodes, async (node) => {
    await endDecoders(node);
    return time(node);
  });
  await Promise.all(Object.values(nodes).map((node) => node.stop()));
}

export async function endDecoders({ pid }) {
  for (const decoder of childrenOf(pid)) process.kill(Number(decoder), "SIGKILL");
  while (childrenOf(pid).length > 0) await sleep(10);
}
