import { type EncodedPacket, EncodedPacketSink, type PacketRetrievalOptions } from "mediabunny";
import type { ReadableTrack, Track } from "./source.ts";

/** Timestamps that were rounded to different time scales differ by less. */
const INSTANT = 0.0005;

/** What going through a track's packets finds. */
export interface Survey {
  packets: number;
  bytes: number;
  keys: number;
  /** The packets that are shown, as opposed to trimmed off or there to start the decoder. */
  shown: number;
  /** The sequence number of the last of those to be decoded. */
  lastShown: number;
  /** When the last of them to be shown begins. */
  lastTime: number;
}

export async function* packetsFrom(
  sink: EncodedPacketSink,
  first: EncodedPacket | null,
  options: PacketRetrievalOptions = {},
): AsyncIterable<EncodedPacket> {
  for (let packet = first; packet; packet = await sink.getNextPacket(packet, options)) yield packet;
}

export function isShown({ timestamp, duration }: EncodedPacket, { start, shownUntil }: Track): boolean {
  const hasBegun = timestamp >= start || timestamp + duration > start + INSTANT;
  return hasBegun && (shownUntil === undefined || timestamp < shownUntil - INSTANT);
}

export async function survey(track: ReadableTrack): Promise<Survey> {
  const sink = new EncodedPacketSink(track.reader);
  const options = { metadataOnly: true };
  const none = Number.NEGATIVE_INFINITY;
  const found = { packets: 0, bytes: 0, keys: 0, shown: 0, lastShown: none, lastTime: none };
  for await (const packet of packetsFrom(sink, await sink.getFirstPacket(options), options)) {
    found.packets++;
    found.bytes += packet.byteLength;
    if (packet.type === "key") found.keys++;
    if (!isShown(packet, track)) continue;
    found.shown++;
    found.lastShown = packet.sequenceNumber;
    found.lastTime = Math.max(found.lastTime, packet.timestamp);
  }
  return found;
}
