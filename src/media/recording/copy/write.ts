import {
  EncodedAudioPacketSource,
  type EncodedPacket,
  EncodedVideoPacketSource,
  FilePathTarget,
  type InputAudioTrack,
  Mp4OutputFormat,
  Output,
  type OutputFormat,
} from "mediabunny";
import { completeIndex, INDEX_ROOM_IN_PACKETS } from "./mp4-index.ts";
import { cleanDecoderConfig, packetsToCopy, type SurveyedTrack } from "./packets.ts";

/** In seconds. */
const LONGEST_GUESS = 0.1;

/** One track on its way into the output. */
interface OutputTrack {
  add(packet: EncodedPacket): Promise<void>;
  close(): void;
  packets: AsyncIterator<EncodedPacket>;
  next?: EncodedPacket;
  /** Of the last packet that was added. */
  duration: number;
  count: number;
}

/**
 * Writes tracks, and nothing else, to a new file whose time starts at `origin`. The first of each kind is its
 * default. It gives the number of packets that each has there.
 */
export async function writeTracks(
  tracks: SurveyedTrack[],
  { format, path, origin }: { format: OutputFormat; path: string; origin: number },
): Promise<number[]> {
  const output = new Output({ format, target: new FilePathTarget(path) });
  // The same file must give the same hash on any day.
  output.setMetadataTags({ creationTime: null });
  using _ = withFixedRandom();

  const outputs: OutputTrack[] = [];
  for (const track of tracks) {
    const isDefault = tracks.find(({ kind }) => kind === track.kind) === track;
    const packets = packetsToCopy(track)[Symbol.asyncIterator]();
    outputs.push({
      ...(await addTrack(output, track, isDefault)),
      packets,
      duration: LONGEST_GUESS,
      count: 0,
    });
  }
  try {
    await output.start();
    await interleave(outputs, origin);
    await output.finalize();
  } catch (error) {
    await output.cancel().catch(() => {});
    throw error;
  }
  if (format instanceof Mp4OutputFormat) await completeIndex(path, tracks, origin);
  return outputs.map(({ count }) => count);
}

/** mediabunny draws Ogg's stream numbers at random, with no option for that. Nothing else runs in this process meanwhile. */
function withFixedRandom(): Disposable {
  const { random } = Math;
  let draws = 0;
  Math.random = () => ++draws / 2 ** 32;
  return {
    [Symbol.dispose]() {
      Math.random = random;
    },
  };
}

async function addTrack(
  output: Output,
  track: SurveyedTrack,
  isDefault: boolean,
): Promise<Pick<OutputTrack, "add" | "close">> {
  const language = await track.reader.getLanguageCode();
  const metadata = {
    languageCode: /^[a-z]{3}$/.test(language) ? language : undefined,
    disposition: { default: isDefault },
    // With the count, mediabunny leaves room for the index at the front, so no packet waits in memory.
    maximumPacketCount: track.survey.packets + INDEX_ROOM_IN_PACKETS,
  };
  if (track.reader.isVideoTrack()) {
    const { reader } = track;
    const [codec, config] = [await reader.getCodec(), await reader.getDecoderConfig()];
    if (!codec || !config) throw new Error("the picture has no configuration");
    const source = new EncodedVideoPacketSource(codec);
    output.addVideoTrack(source, {
      ...metadata,
      transformationMatrix: await reader.getTransformationMatrix(),
      canBeTransparent: await reader.canBeTransparent(),
    });
    const decoderConfig = cleanDecoderConfig(codec, config);
    return { add: (packet) => source.add(packet, { decoderConfig }), close: () => source.close() };
  }
  const reader = track.reader as InputAudioTrack;
  const [codec, config] = [await reader.getCodec(), await reader.getDecoderConfig()];
  if (!codec || !config) throw new Error("the sound has no configuration");
  const source = new EncodedAudioPacketSource(codec);
  output.addAudioTrack(source, metadata);
  const decoderConfig = cleanDecoderConfig(codec, config);
  return { add: (packet) => source.add(packet, { decoderConfig }), close: () => source.close() };
}

/** Always takes the earliest packet, so that a player finds picture and sound side by side. */
async function interleave(outputs: OutputTrack[], origin: number): Promise<void> {
  const advance = async (track: OutputTrack): Promise<void> => {
    track.next = (await track.packets.next()).value;
    if (!track.next) track.close();
  };
  const timeOf = ({ next }: OutputTrack): number => next?.timestamp ?? Number.POSITIVE_INFINITY;
  for (const track of outputs) await advance(track);
  for (;;) {
    const track = outputs.reduce((earliest, other) => (timeOf(other) < timeOf(earliest) ? other : earliest));
    if (!track.next) return;
    // Matroska may not say how long its last packet lasts, and MP4 would hide one that has no length.
    track.duration = track.next.duration || Math.min(track.duration, LONGEST_GUESS);
    await track.add(track.next.clone({ timestamp: track.next.timestamp - origin, duration: track.duration }));
    track.count++;
    await advance(track);
  }
}
