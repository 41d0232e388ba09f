import { chmod } from "node:fs/promises";
import { delimiter, join } from "node:path";
import { expect, test } from "vitest";
import { Ffmpeg } from "../../../src/media/recording/ffmpeg.ts";
import { folderWith } from "../../support/scratch.ts";

test("does not take a folder on the PATH for the program of the same name", async () => {
  const folders = await folderWith({ "ffmpeg/readme.txt": "", "ffprobe/readme.txt": "" });
  expect(Ffmpeg.find(folders)).toBeUndefined();

  const programs = await folderWith({ ffmpeg: "" });
  await chmod(join(programs, "ffmpeg"), 0o755);
  expect(Ffmpeg.find([folders, programs].join(delimiter))).toBeUndefined();
});
