import type { Reach } from "../facts.ts";
import type { Stream } from "./probe.ts";
import { within1080p } from "./recording.ts";

// Which devices play a track, by ffmpeg's names for containers and codecs.

/** All of these play in current Chrome, Firefox and Safari. */
const SOUNDS: Record<string, RegExp> = {
  mov: /^(aac|mp3|opus|flac)$/,
  matroska: /^(opus|vorbis)$/,
  ogg: /^(opus|vorbis)$/,
  wav: /^pcm_(u8|s16le|s24le|s32le|f32le|alaw|mulaw)$/,
  mp3: /^mp3$/,
  aac: /^aac$/,
  flac: /^flac$/,
};

/** These need a decoder that only most devices have. */
const NEWER_PICTURES: Record<string, RegExp> = { mov: /^(hevc|vp9|av1)$/, matroska: /^(vp8|vp9|av1)$/ };

/** 4:2:0, or no colour. ffmpeg names no format for a codec that it cannot decode. */
const EIGHT_BITS = /^(yuv[ja]?420p|gray|)$/;
const UP_TO_TEN_BITS = /^((yuv[ja]?420p|gray)(10le)?|)$/;

/** How widely a track plays, if it is in a certain container. */
export function reachOf(stream: Stream, container: string): Reach {
  const { kind, codec, pixelFormat } = stream;
  if (kind === "sound") return SOUNDS[container]?.test(codec) ? "all" : "few";
  if (codec === "h264" && container === "mov" && EIGHT_BITS.test(pixelFormat))
    // Browsers show an interlaced one combed.
    return stream.isInterlaced || within1080p(stream).width < stream.width ? "most" : "all";
  return NEWER_PICTURES[container]?.test(codec) && UP_TO_TEN_BITS.test(pixelFormat) ? "most" : "few";
}
