import { type Finding, ok, problem, warning } from "../../../client/doctor/finding.ts";
import { HD_COLOURS } from "../../../media/recording/colours.ts";
import { asH264, asTransparentVp9 } from "../../../media/recording/convert/encoding.ts";
import { Ffmpeg } from "../../../media/recording/ffmpeg.ts";
import type { Settings } from "../../../settings/schema.ts";

const PICTURE = {
  width: 64,
  height: 64,
  colours: HD_COLOURS,
  isInterlaced: false,
  frameRate: { average: 25, base: 25 },
};
const ADVICE = "Install a full build of ffmpeg, such as Debian's.";

/** Has ffmpeg write each format as the server would. */
export async function examineFfmpeg({ transcode }: Settings): Promise<Finding[]> {
  const ffmpeg = Ffmpeg.find(process.env.PATH ?? "");
  const idle = transcode ? ", and SEPAL_TRANSCODE does nothing" : "";
  if (!ffmpeg) {
    const loss = "ffmpeg or ffprobe is missing, so videos get no posters and older formats are refused";
    return [warning(`${loss}${idle}.`, "Install the ffmpeg package.")];
  }
  const canToneMap = await ffmpeg.canToneMap().catch(() => undefined);
  if (canToneMap === undefined) return [problem("ffmpeg is there, but does not run.", ADVICE)];

  const findings: Finding[] = [];
  if (!(await ffmpeg.canWrite([...(await asH264(ffmpeg, PICTURE, "veryfast")), "-c:a", "aac", "-f", "mp4"])))
    findings.push(
      problem(`ffmpeg cannot write H.264 and AAC with libx264, so older videos are refused${idle}.`, ADVICE),
    );
  if (
    !(await ffmpeg.canWrite([...(await asTransparentVp9(ffmpeg, PICTURE)), "-c:a", "libopus", "-f", "webm"]))
  )
    findings.push(
      warning("ffmpeg cannot write VP9 and Opus, so it cannot convert transparent videos.", ADVICE),
    );
  if (!canToneMap)
    findings.push(
      warning(
        "ffmpeg has no zscale filter, so HDR videos that it converts look washed out on older devices.",
        ADVICE,
      ),
    );
  return findings.length > 0 ? findings : [ok("ffmpeg writes the formats that the server needs.")];
}
