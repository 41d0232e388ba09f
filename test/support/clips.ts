import { execFile } from "node:child_process";
import { readFile, symlink, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { firstIn, makeBox, rewriteAt } from "../../src/media/container/boxes.ts";
import { requireProgram } from "./process.ts";
import { scratchDir } from "./scratch.ts";
import { ownDecoders } from "./sepal.ts";

export const WITH_FFMPEG = { programPath: process.env.PATH };

/**
 * An ffmpeg that runs a shell script first, with a `pool` of decoders that use it. The script's parent is the decoder.
 * They have no sandbox, so that it can keep files in `$HERE`.
 */
export async function ffmpegAfter(script, { program = requireProgram("ffmpeg"), pool } = {}) {
  const here = await scratchDir();
  const text = `#!/bin/sh\nHERE=${here}\nPATH=/usr/bin:/bin\n${script}\nexec ${program} "$@"\n`;
  await writeFile(join(here, "ffmpeg"), text, { mode: 0o755 });
  await symlink(requireProgram("ffprobe", "ffmpeg"), join(here, "ffprobe"));
  return { programPath: here, decoders: ownDecoders({ programPath: here, sandbox: false, ...pool }) };
}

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

const madeClips = new Map();

/** The file that the last command ends by naming. Many tests want the same one, which is made once. */
export async function clip(...commands) {
  const key = commands.join("\n");
  const bytes =
    madeClips.get(key) ?? (await readFile(join(await ffmpegIn(...commands), key.split(" ").at(-1))));
  if (bytes.length < 2 ** 20) madeClips.set(key, bytes);
  return Buffer.from(bytes);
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

/** When each frame is shown, in hundredths of a second from the first. */
export async function frameTimes(bytes) {
  const report = await inspect(
    "ffprobe",
    bytes,
    "-select_streams v -show_entries frame=pts_time -of json file",
  );
  return JSON.parse(report).frames.map(({ pts_time }, _, [first]) =>
    Math.round(100 * (pts_time - first.pts_time)),
  );
}

/** A hash of every decoded sample. */
export const soundHash = (bytes) => inspect("ffmpeg", bytes, "-i file -map 0:a -f md5 -");

export const codecsOf = ({ streams }) =>
  streams.map((stream) => stream.codec_name ?? stream.codec_tag_string).join();

/** What a player gets of a recording: the frames of its first picture, and the seconds of its first sound. */
export async function played(bytes) {
  const command = "-i file -map 0:V:0? -map 0:a:0? -fps_mode passthrough -ar 8000 -f framecrc -";
  const report = await inspect("ffmpeg", bytes, command);
  const rowsOf = (kind) => {
    const index = new RegExp(`#media_type (\\d): ${kind}`).exec(report)?.[1];
    return report.split("\n").filter((line) => line.startsWith(`${index},`));
  };
  const samples = rowsOf("audio").reduce((sum, line) => sum + Number(line.split(",")[3]), 0);
  return { frames: rowsOf("video").length, seconds: Math.round(samples / 800) / 10 };
}

/** Runs ffmpeg on some bytes, which its command knows as `file`, and gives the file that it ends by naming. */
export async function remade(bytes, command) {
  const dir = await scratchDir();
  await writeFile(join(dir, "file"), bytes);
  await run("ffmpeg", dir, command);
  return readFile(join(dir, command.split(" ").at(-1)));
}

export const replaced = (bytes, text, other) =>
  Buffer.from(bytes.toString("latin1").replaceAll(text, other), "latin1");

/** A movie whose index comes last, with new content for the boxes at a path below `moov`. */
const edited = (movie, path, change) => rewriteAt(movie, ["moov", ...path.split("/")], change);

/** The same, with boxes added to the description of each track. */
export function withBoxes(movie, boxes) {
  const added = Object.entries(boxes).map(([name, hex]) => makeBox(name, Buffer.from(hex, "hex")));
  return edited(movie, "trak/mdia/minf/stbl/stsd", (stsd) =>
    Buffer.concat([
      stsd.subarray(0, 8),
      makeBox(stsd.toString("latin1", 12, 16), stsd.subarray(16), ...added),
    ]),
  );
}

/** The same, with each track's edit list replaced. An edit is its start, or -1 for a pause, and its length, in seconds. */
export function withEdits(movie, ...edits) {
  return edited(movie, "trak", (trak) => {
    const scale = firstIn(trak, "mdia", "mdhd").readUInt32BE(12);
    const words = [
      0,
      edits.length,
      ...edits.flatMap(([start, length]) => [length * 1000, start < 0 ? -1 : start * scale, 0x1_0000]),
    ];
    return rewriteAt(trak, ["edts", "elst"], () => Buffer.from(Int32Array.from(words).buffer).swap32());
  });
}

/** The same, for a picture at a steady rate, with its last frame staying for some seconds. */
export function withLastPause(movie, seconds) {
  const header = firstIn(movie, "moov", "trak", "mdia", "mdhd");
  const [scale, length] = [header.readUInt32BE(12), header.readUInt32BE(16)];
  const longer = edited(movie, "trak/mdia/minf/stbl/stts", (stts) => {
    const words = [
      0,
      2,
      stts.readUInt32BE(8) - 1,
      stts.readUInt32BE(12),
      1,
      stts.readUInt32BE(12) + seconds * scale,
    ];
    return Buffer.from(Uint32Array.from(words).buffer).swap32();
  });
  firstIn(longer, "moov", "trak", "mdia", "mdhd").writeUInt32BE(length + seconds * scale, 16);
  firstIn(longer, "moov", "mvhd").writeUInt32BE(1000 * (length / scale + seconds), 16);
  return withEdits(longer, [0, length / scale + seconds]);
}

/** H.264 whose first frame comes with a camera's position and name, and with captions. */
export async function dashCam() {
  const stream = await clip(`${PICTURE()} ${H264} -g 15 a.h264`);
  const at = stream.indexOf("\0\0\x01\x65", 0, "latin1");
  const message = (type, text) => String.fromCharCode(type, text.length) + text;
  const units = [
    `\x06${message(5, `${"id".repeat(8)}Secret 51.5N 0.12W`)}${message(4, CAPTIONS)}\x80`,
    `\x06${message(4, "\xb5\x12\x34SecretCam")}\x80`,
    "\x18Secret unit",
  ];
  const added = Buffer.from(units.map((unit) => `\0\0\x01${unit}`).join(""), "latin1");
  return Buffer.concat([stream.subarray(0, at), added, stream.subarray(at)]);
}

export const CAPTIONS = "\xb5\x001GA94\x03\x41\xff\xfc\xc8\xe9\xff";

/** AV1 whose first frame comes with a camera's position. */
export async function av1Cam() {
  const stream = await clip(`${PICTURE("64x64")} -c:v libaom-av1 -cpu-used 8 -usage realtime a.obu`);
  // After the delimiter and the sequence header.
  const at = 4 + stream[3];
  const note = "\x04\xb5\x12\x34Secret 51.5N\x80";
  const unit = Buffer.from(String.fromCharCode(0x2a, note.length) + note, "latin1");
  return Buffer.concat([stream.subarray(0, at), unit, stream.subarray(at)]);
}
