import { execFile } from "node:child_process";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { requireProgram } from "./process.ts";
import { scratchDir } from "./scratch.ts";

export const WITH_FFMPEG = { programPath: process.env.PATH };

export const PICTURE = (size = "320x180", seconds = 3) =>
  `-f lavfi -i testsrc2=size=${size}:rate=15:duration=${seconds}`;
export const SOUND = "-f lavfi -i sine=duration=3";
export const H264 = "-c:v libx264 -preset ultrafast -pix_fmt yuv420p";
export const HEVC = "-c:v libx265 -preset ultrafast -x265-params log-level=none -tag:v hvc1";
export const SECRETS =
  "-metadata location=+51.5000-000.1200/ -metadata title=Secret -metadata comment=Secret -metadata:s:0 handler_name=SecretCam -metadata:s:0 title=Secret";

async function run(program, cwd, args) {
  return (
    await promisify(execFile)(requireProgram(program, "ffmpeg"), ["-v", "error", ...args.split(" ")], { cwd })
  ).stdout;
}

/** Runs ffmpeg once for each command, all in one folder, and gives that folder. */
export async function ffmpegIn(...commands) {
  const dir = await scratchDir();
  for (const command of commands) await run("ffmpeg", dir, command);
  return dir;
}

/** The file that the last command ends by naming. */
export async function clip(...commands) {
  return readFile(join(await ffmpegIn(...commands), commands.at(-1).split(" ").at(-1)));
}

async function inspect(program, bytes, args) {
  const dir = await scratchDir();
  await writeFile(join(dir, "file"), bytes);
  return run(program, dir, args);
}

export const ffprobe = async (bytes) =>
  JSON.parse(await inspect("ffprobe", bytes, "-show_format -show_streams -of json file"));

/** A hash of every decoded frame, which only a copy with no re-encoding keeps. */
export const pictureHash = (bytes) =>
  inspect("ffmpeg", bytes, "-i file -map 0:v -fps_mode passthrough -f md5 -");
