import { blankAv1Packet, cleanAv1Packet, looksLikeAv1 } from "./av1.ts";
import { lengthSizeOf } from "./configuration.ts";
import { blankNalPacket, cleanNalPacket, guessNalCodec, type NalFraming } from "./nal.ts";

/** Takes out what cameras and programs write inside a picture's packets: their names, settings and positions. */
export interface PacketCleaner {
  /** Gives the packet without it. */
  clean(packet: Buffer): Buffer;
  /** Overwrites it in place, so that nothing moves, and answers whether there was any. */
  blank(packet: Buffer): boolean;
}

const AV1: PacketCleaner = { clean: cleanAv1Packet, blank: blankAv1Packet };
/** What every maker of HLS uses. */
const USUAL_LENGTH_SIZE = 4;

/** Codecs that have no place for user data need none. */
export function cleanerFor(codec: string, configuration?: Buffer): PacketCleaner | undefined {
  if (codec === "av1") return AV1;
  if (codec !== "avc" && codec !== "hevc") return undefined;
  return nalCleaner({ codec, lengthSize: lengthSizeOf(codec, configuration) });
}

/** For packets that come without the header that names their codec. Sound never has the form of a picture throughout. */
export function guessCleaner(packets: Buffer[]): PacketCleaner | undefined {
  if (packets.every(looksLikeAv1)) return AV1;
  const guesses = packets.map((packet) => guessNalCodec(packet, USUAL_LENGTH_SIZE));
  const codec = (["avc", "hevc"] as const).find(
    (name) => guesses.filter((guess) => guess === name).length > packets.length / 2,
  );
  return codec && nalCleaner({ codec, lengthSize: USUAL_LENGTH_SIZE });
}

function nalCleaner(framing: NalFraming): PacketCleaner {
  return {
    clean: (packet) => cleanNalPacket(packet, framing),
    blank: (packet) => blankNalPacket(packet, framing),
  };
}
