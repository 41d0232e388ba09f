import {
  ADTS,
  AdtsOutputFormat,
  Conversion,
  FilePathSource,
  FilePathTarget,
  FLAC,
  FlacOutputFormat,
  Input,
  type InputFormat,
  type InputTrack,
  Logging,
  MATROSKA,
  MkvOutputFormat,
  MP3,
  MP4,
  Mp3OutputFormat,
  Mp4OutputFormat,
  OGG,
  OggOutputFormat,
  Output,
  type OutputFormat,
  QTFF,
  WAVE,
  WavOutputFormat,
  WEBM,
  WebMOutputFormat,
} from "mediabunny";
import { isCutShort, readEdits } from "../boxes.ts";
import { cannotClean } from "../facts.ts";
import { answerThread } from "../thread.ts";
import type { Recording, RecordingJob } from "./recording.ts";
import { endsEarly } from "./whole.ts";

/** Formats that hold everything in one file. A playlist would name other files. */
const INPUT_FORMATS = [MP4, QTFF, WEBM, MATROSKA, OGG, WAVE, FLAC, MP3, ADTS];

const SOUND_FORMATS = new Map<InputFormat, () => OutputFormat>([
  [OGG, () => new OggOutputFormat()],
  [WAVE, () => new WavOutputFormat()],
  [FLAC, () => new FlacOutputFormat()],
  [MP3, () => new Mp3OutputFormat()],
  [ADTS, () => new AdtsOutputFormat()],
]);

const MAX_TRACKS = 32;
/** H.264 up to the High profile, VP8, VP9 profile 0 and 8-bit AV1: all are 8 bits and 4:2:0. */
const COMMON_VIDEO = /^(avc[13]\.(42|4d|58|64)|vp8|vp09\.00|av01\.0\.\w+\.08)/i;
const COMMON_AUDIO = ["aac", "mp3", "opus", "vorbis", "flac"];

// The only sign that the reader gives of a track that it leaves out.
let hasUnreadTrack = false;
Logging.on("warn", (words) => {
  hasUnreadTrack ||= /dropping/.test(words.join(" "));
});

await answerThread(async ({ from, to }: RecordingJob): Promise<Recording> => {
  using input = new Input({ source: new FilePathSource(from), formats: INPUT_FORMATS });
  const tracks = (await input.getTracks()).filter((track) => track.isVideoTrack() || track.isAudioTrack());
  if (tracks.length === 0) throw cannotClean("The file has no picture and no sound.");
  if (tracks.length > MAX_TRACKS)
    throw cannotClean(`The file has more than the limit of ${MAX_TRACKS} tracks.`);
  const recording = await describe(input, tracks);
  if (to === undefined) return recording;

  await requireWhole(input, from, recording.duration);
  const end = await visibleEnd(input, from, recording.duration);
  const format = await chooseFormat(input, tracks);
  await remux(input, tracks, new Output({ format, target: new FilePathTarget(to) }), end);
  // The copy starts at zero, and may be trimmed.
  const duration =
    Math.round(((end ?? recording.duration) - Math.max(0, await input.getFirstTimestamp(tracks))) * 1000) /
    1000;
  const isSound = recording.picture === undefined;
  return {
    ...recording,
    duration,
    type: isSound ? format.mimeType.replace(/^(video|application)/, "audio") : format.mimeType,
  };
});

async function describe(input: Input, tracks: InputTrack[]): Promise<Recording> {
  const video = await input.getPrimaryVideoTrack();
  const picture = video
    ? {
        width: await video.getDisplayWidth(),
        height: await video.getDisplayHeight(),
        isHdr: await video.hasHighDynamicRange(),
      }
    : undefined;
  const isCommon = async (track: InputTrack): Promise<boolean> =>
    track.isVideoTrack()
      ? COMMON_VIDEO.test((await track.getCodecParameterString()) ?? "")
      : COMMON_AUDIO.includes((await track.getCodec()) ?? "");
  const playsEverywhere = (await Promise.all(tracks.map(isCommon))).every(Boolean);
  return {
    picture,
    playsEverywhere,
    duration: Math.round((await input.computeDuration(tracks)) * 1000) / 1000,
  };
}

async function requireWhole(input: Input, path: string, duration: number): Promise<void> {
  const format = await input.getFormat();
  // A header's duration may be an estimate, or include a track that is not kept, so it gets some leeway.
  const isShort =
    format === MP4 || format === QTFF
      ? await isCutShort(path)
      : duration < ((await input.getDurationFromMetadata()) ?? 0) * 0.95 - 0.5;
  if (isShort || (await endsEarly(path)) || !(duration > 0)) throw cannotClean("The recording is cut short.");
}

/** Where a movie ends, if its maker has trimmed it. What they cut must not be published. */
async function visibleEnd(input: Input, path: string, duration: number): Promise<number | undefined> {
  const format = await input.getFormat();
  if (format !== MP4 && format !== QTFF) return undefined;
  const { end, isSpliced } = await readEdits(path);
  if (isSpliced) throw cannotClean("The recording still holds parts that were edited out. Export it afresh.");
  return end > 0 && end < duration - 0.1 ? end : undefined;
}

/** Sound files keep their format. The rest go into the most widely played container that holds their tracks. */
async function chooseFormat(input: Input, tracks: InputTrack[]): Promise<OutputFormat> {
  const source = await input.getFormat();
  const mp4 = new Mp4OutputFormat({ fastStart: "reserve" });
  if (source === MP4 || source === QTFF) return mp4;
  const codecs = await Promise.all(tracks.map((track) => track.getCodec()));
  const holdsAll = (format: OutputFormat): boolean =>
    codecs.every((codec) => codec && format.getSupportedCodecs().includes(codec));
  return (
    SOUND_FORMATS.get(source)?.() ?? [new WebMOutputFormat(), mp4].find(holdsAll) ?? new MkvOutputFormat()
  );
}

/** Copies the packets of picture and sound, and nothing else. */
async function remux(
  input: Input,
  tracks: InputTrack[],
  output: Output,
  end: number | undefined,
): Promise<void> {
  // Cameras put their own names in their tracks' names, which the conversion would copy.
  for (const track of tracks) track.getName = async () => null;
  const isMp4 = output.format instanceof Mp4OutputFormat;
  // The exact count leaves just enough room for the index at the front, so no packet waits in memory.
  const trackOptions = async (track: InputTrack): Promise<{ maximumPacketCount?: number }> =>
    isMp4 ? { maximumPacketCount: (await track.computePacketStats()).packetCount } : {};
  const conversion = await Conversion.init({
    input,
    output,
    tracks: "all",
    trim: { end },
    copy: { mode: "forced", shiftTolerance: Number.POSITIVE_INFINITY },
    // A fixed date tells nothing, and makes the same file give the same hash.
    tags: isMp4 ? { creationTime: new Date(0) } : {},
    video: trackOptions,
    audio: trackOptions,
  });
  if (
    hasUnreadTrack ||
    !conversion.isValid ||
    conversion.discardedTracks.some(({ track }) => tracks.includes(track))
  ) {
    throw cannotClean("The recording has a picture or sound track in a format that this server cannot copy.");
  }
  await conversion.execute();
}
