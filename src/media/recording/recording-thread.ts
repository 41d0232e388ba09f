import { MP4, QTFF } from "mediabunny";
import { errorCode, errorMessage, Refusal } from "../../base/errors.ts";
import { refuseCutShort } from "../refusals.ts";
import { answerThread } from "../thread.ts";
import { blankCopy } from "./copy/blank.ts";
import { copyTracks } from "./copy/copy.ts";
import { CopyError } from "./copy/copy-error.ts";
import { describe } from "./copy/describe.ts";
import { Source } from "./copy/source.ts";
import type { Cleaned, Failure, Recording, RecordingJob } from "./recording.ts";

await answerThread(async (job: RecordingJob): Promise<Recording | Cleaned | Failure | undefined> => {
  try {
    await using source = await Source.open(job.from);
    if (job.task === "inspect") return await describe(await source.tracks());
    return await (job.task === "blank" ? blankCopy(source, job.from, job.to) : copyWhole(source, job.to));
  } catch (error) {
    if (error instanceof Refusal || errorCode(error) === "ENOSPC") throw error;
    return error instanceof CopyError
      ? { reason: error.message, kind: error.kind }
      : { reason: "This server cannot copy the recording as it is.", detail: errorMessage(error) };
  }
});

async function copyWhole(source: Source, to: string): Promise<Cleaned> {
  if (!source.outline.endsEarly) return copyTracks(source, to);
  // An MP4 may overstate the length of its last box. Its index then shows whether any packet is missing.
  const format = await source.input.getFormat().catch(() => undefined);
  const hasIndex =
    (format === MP4 || format === QTFF) &&
    source.outline.tracks?.every(({ packets }) => packets !== undefined);
  const copy = hasIndex ? await copyTracks(source, to).catch(() => undefined) : undefined;
  if (!copy) throw refuseCutShort();
  return copy;
}
