import {
  type EncodedPacket,
  EncodedPacketSink,
  type InputAudioTrack,
  type InputTrack,
  type InputVideoTrack,
} from "mediabunny";
import { cleanConfiguration } from "../../codec/configuration.ts";
import { cleanerFor } from "../../codec/user-data.ts";
import type { ReadableTrack, Track } from "./source.ts";
import { isShown, packetsFrom, type Survey } from "./survey.ts";

export type SurveyedTrack = ReadableTrack & { survey: Survey };

/** The packets of a track that a copy needs: those that are shown and those that they are decoded from, cleaned. */
export function packetsToCopy(track: SurveyedTrack): AsyncIterable<EncodedPacket> {
  const { reader } = track;
  return reader.isVideoTrack()
    ? picturePackets(track, reader)
    : soundPackets(track, reader as InputAudioTrack);
}

/** A decoder's configuration without user data or tags. */
export function cleanDecoderConfig<T extends { description?: unknown }>(codec: string, config: T): T {
  const description = bytesOf(config.description);
  return description ? { ...config, description: cleanConfiguration(codec, description) } : config;
}

/** The bytes of one sample of one channel, for sound that is not compressed. */
export async function sampleSizeOf(reader: InputTrack): Promise<number | undefined> {
  const codec = (await reader.getCodec()) ?? "";
  const bits = /^pcm-\D(\d+)/.exec(codec)?.[1];
  return bits ? Number(bits) / 8 : ["ulaw", "alaw"].includes(codec) ? 1 : undefined;
}

async function* picturePackets(track: SurveyedTrack, reader: InputVideoTrack): AsyncIterable<EncodedPacket> {
  const { survey } = track;
  const sink = new EncodedPacketSink(reader);
  const description = bytesOf((await reader.getDecoderConfig())?.description);
  const cleaner = cleanerFor((await reader.getCodec()) ?? "", description);
  // The container's word stands, since a stream that refreshes bit by bit has key frames that do not look it.
  // Only one that marks every frame, or none, has said nothing.
  const options = { verifyKeyPackets: survey.keys === survey.packets || survey.keys === 0 };
  const first = (await sink.getKeyPacket(track.start, options)) ?? (await sink.getFirstKeyPacket(options));
  if (!first) return;
  for await (const packet of packetsFrom(sink, first, options)) {
    if (packet.sequenceNumber > survey.lastShown) return;
    // A frame that is shown before its key frame needs the frames before that.
    if (packet.timestamp < first.timestamp && !isShown(packet, track)) continue;
    const toEnd = packet.timestamp === survey.lastTime ? track.end - packet.timestamp : 0;
    yield packet.clone({
      data: cleaner?.clean(bytesOf(packet.data) as Buffer) ?? packet.data,
      duration: Math.max(packet.duration, toEnd),
    });
  }
}

async function* soundPackets(track: SurveyedTrack, reader: InputAudioTrack): AsyncIterable<EncodedPacket> {
  const sink = new EncodedPacketSink(reader);
  const sampleSize = await sampleSizeOf(reader);
  const [rate, channels] = [await reader.getSampleRate(), await reader.getNumberOfChannels()];
  const runUp = (await reader.getPreRollDuration()) ?? 0;
  const first = (await sink.getKeyPacket(track.start - runUp)) ?? (await sink.getFirstKeyPacket());
  for await (const packet of packetsFrom(sink, first)) {
    if (packet.sequenceNumber > track.survey.lastShown) return;
    const kept = sampleSize ? shownSamples(packet, rate, sampleSize * channels, track) : packet;
    if (kept.byteLength > 0) yield kept;
  }
}

/** Sound that is not compressed comes in packets of up to seconds, and can be cut at any sample. */
function shownSamples(
  packet: EncodedPacket,
  rate: number,
  frameSize: number,
  { start: from, shownUntil: until = Number.POSITIVE_INFINITY }: Track,
): EncodedPacket {
  const frames = Math.floor(packet.byteLength / frameSize);
  const frameAt = (time: number): number =>
    Math.min(Math.max(Math.round((time - packet.timestamp) * rate), 0), frames);
  const [start, end] = [frameAt(from), frameAt(until)];
  return packet.clone({
    data: packet.data.subarray(start * frameSize, end * frameSize),
    timestamp: Math.max(packet.timestamp, from),
    duration: (end - start) / rate,
  });
}

function bytesOf(data: unknown): Buffer | undefined {
  if (ArrayBuffer.isView(data)) return Buffer.from(data.buffer, data.byteOffset, data.byteLength);
  return data instanceof ArrayBuffer ? Buffer.from(data) : undefined;
}
