import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { Output } from "mediabunny";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { copyRecording } from "../../src/media/recording/remux.ts";
import { clip, ffmpegAfter, H264, PICTURE, SOUND } from "../support/clips.ts";
import { alice } from "../support/person.ts";
import { scratchDir } from "../support/scratch.ts";
import { startSepal, verdict } from "../support/sepal.ts";

/** Copies a recording, on a disk that has no room for the first attempt. */
async function copyOnFullDisk(bytes, code) {
  const dir = await scratchDir();
  await writeFile(join(dir, "sent"), bytes);
  const fault = Object.assign(new Error("no room"), { code });
  const start = vi.spyOn(Output.prototype, "start").mockRejectedValueOnce(fault);
  onTestFinished(() => start.mockRestore());
  return copyRecording(join(dir, "sent"), join(dir, "copy"));
}

describe.each([
  ["ENOSPC", "No space left on device"],
  ["EDQUOT", "Disk quota exceeded"],
])("a write that fails with %s", (code, message) => {
  test("is no reason to convert a recording", async () => {
    await expect(copyOnFullDisk(await clip(`${SOUND} a.m4a`), code)).rejects.toMatchObject({ code });
  });

  test("costs no spare track", async () => {
    const twoSounds = await clip(`${SOUND} ${SOUND} -map 0 -map 1 a.m4a`);
    await expect(copyOnFullDisk(twoSounds, code)).rejects.toMatchObject({ code });
  });

  test("does not make a whole MP4 one that is cut short", async () => {
    const overstated = await clip(`${PICTURE()} ${H264} -movflags +faststart a.mp4`);
    const lengthAt = overstated.indexOf("mdat") - 4;
    overstated.writeUInt32BE(overstated.readUInt32BE(lengthAt) + 999, lengthAt);
    await expect(copyOnFullDisk(overstated, code)).rejects.toMatchObject({ code });
  });

  test("gets 507 when it is ffmpeg's", async () => {
    const failing = await ffmpegAfter(`case "$*" in *-progress*) echo "${message}" >&2; exit 1; esac`);
    const server = await startSepal({}, {}, failing);
    expect(await verdict(alice.media(server, await clip(`${PICTURE()} a.avi`)))).toMatch(/^507/);
  });
});
