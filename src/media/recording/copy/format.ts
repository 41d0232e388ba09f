import {
  ADTS,
  AdtsOutputFormat,
  FLAC,
  FlacOutputFormat,
  type InputFormat,
  MkvOutputFormat,
  MP3,
  MP4,
  Mp3OutputFormat,
  Mp4OutputFormat,
  OGG,
  OggOutputFormat,
  type OutputFormat,
  QTFF,
  WAVE,
  WavOutputFormat,
  WebMOutputFormat,
} from "mediabunny";
import type { ReadableTrack } from "./source.ts";

const mp4 = (): OutputFormat => new Mp4OutputFormat({ fastStart: "reserve" });

const SAME_FORMATS = new Map<InputFormat, () => OutputFormat>([
  [MP4, mp4],
  [QTFF, mp4],
  [OGG, () => new OggOutputFormat()],
  [WAVE, () => new WavOutputFormat()],
  [FLAC, () => new FlacOutputFormat()],
  [MP3, () => new Mp3OutputFormat()],
  [ADTS, () => new AdtsOutputFormat()],
]);

/** Matroska's tracks go into the most widely played container that holds the main ones. The rest keep their format. */
export async function chooseFormat(source: InputFormat, main: ReadableTrack[]): Promise<OutputFormat> {
  const same = SAME_FORMATS.get(source);
  if (same) return same();
  const candidates = [new WebMOutputFormat(), mp4()];
  // mediabunny writes HDR's levels to neither, but in MP4 they can be added afterwards.
  if (main.some(({ displayBoxes }) => displayBoxes?.length)) candidates.reverse();
  for (const format of candidates) {
    if ((await Promise.all(main.map((track) => suits(format, track)))).every(Boolean)) return format;
  }
  return new MkvOutputFormat();
}

export async function holds(format: OutputFormat, { reader }: ReadableTrack): Promise<boolean> {
  const codec = await reader.getCodec();
  // Most players know floating-point sound in MP4 as no sound at all.
  if (format instanceof Mp4OutputFormat && codec?.startsWith("pcm-f")) return false;
  return codec !== null && format.getSupportedCodecs().includes(codec);
}

/** MP4 has no place for Matroska's transparency, and browsers do not play its Vorbis. */
async function suits(format: OutputFormat, track: ReadableTrack): Promise<boolean> {
  const { reader } = track;
  const needsMatroska = reader.isVideoTrack()
    ? await reader.canBeTransparent()
    : (await reader.getCodec()) === "vorbis";
  return (await holds(format, track)) && !(needsMatroska && format instanceof Mp4OutputFormat);
}

export function typeOf(format: OutputFormat, hasPicture: boolean): string {
  return hasPicture ? format.mimeType : format.mimeType.replace(/^(video|application)/, "audio");
}
