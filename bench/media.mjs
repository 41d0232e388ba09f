// The files that the benchmark has optimised, and the programs that it compares that with.
import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import sharp from "sharp";

const run = promisify(execFile);

/** A JPEG with broad shapes and fine grain, of about a phone photo's weight. It has 8 MP unless told otherwise. */
export async function photo(width = 3264, height = 2448) {
  const layer = (across, down) =>
    sharp(randomBytes(across * down * 3), { raw: { width: across, height: down, channels: 3 } }).resize(
      width,
      height,
    );
  const grain = await layer(width / 4, height / 4)
    .ensureAlpha(0.15)
    .png({ compressionLevel: 0 })
    .toBuffer();
  return layer(24, 18)
    .composite([{ input: grain }])
    .jpeg({ quality: 90 })
    .toBuffer();
}

/** Writes a 12 MP HEIC in Display P3, as an iPhone's is, and gives its path. */
export async function writeHeic(folder) {
  const jpeg = sharp(await photo(4032, 3024))
    .withIccProfile("p3")
    .jpeg({ quality: 95 });
  await writeFile(join(folder, "photo.jpg"), await jpeg.toBuffer());
  await run("heif-enc", ["-p", "preset=ultrafast", "-q", "45", "photo.jpg", "-o", "photo.heic"], {
    cwd: folder,
  });
  return join(folder, "photo.heic");
}

/** Writes two seconds of 720p H.264 with sound, and gives its path. */
export async function writeClip(folder) {
  const sources = "-f lavfi -i testsrc2=size=1280x720:rate=30:duration=2 -f lavfi -i sine=duration=2";
  await run("ffmpeg", `-v error ${sources} -c:v libx264 -pix_fmt yuv420p clip.mp4`.split(" "), {
    cwd: folder,
  });
  return join(folder, "clip.mp4");
}

/** The same picture under a new hash, so that no result is reused. What is added is a box to MP4 and HEIC, and past the end of a JPEG. */
export function anew(bytes) {
  return Buffer.concat([bytes, Buffer.from("\0\0\0\x18free", "latin1"), randomBytes(16)]);
}

export const decodeWithLibheif = (path) => run("heif-convert", [path, `${path}.y4m`]);

export const takeOneFrame = (path) =>
  run("ffmpeg", ["-v", "error", "-i", path, "-frames:v", "1", "-y", `${path}.jpg`]);
