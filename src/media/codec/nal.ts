import { uintBytes } from "../bytes.ts";
import { cleanSei, padSei } from "./sei.ts";

export type NalCodec = "avc" | "hevc";

/** How a stream's units are told apart: by a length of this many bytes before each or, with 0, by start codes. */
export interface NalFraming {
  codec: NalCodec;
  lengthSize: number;
}

interface Syntax {
  headerSize: number;
  typeOf(unit: Buffer): number;
  isPicture(type: number): boolean;
  /** Parameter sets, delimiters, further layers, and Dolby Vision's two. Any other type is a vendor's own. */
  needed: number[];
  sei: number[];
  headers: { sei: Buffer; filler: Buffer };
}

const SYNTAX: Record<NalCodec, Syntax> = {
  avc: {
    headerSize: 1,
    typeOf: (unit) => (unit[0] ?? 0) & 0x1f,
    isPicture: (type) => type >= 1 && type <= 5,
    needed: [7, 8, 9, 10, 11, 13, 14, 15, 19, 20, 21, 28, 30],
    sei: [6],
    headers: { sei: Buffer.of(6), filler: Buffer.of(12) },
  },
  hevc: {
    headerSize: 2,
    typeOf: (unit) => ((unit[0] ?? 0) >> 1) & 0x3f,
    isPicture: (type) => type < 32,
    needed: [32, 33, 34, 35, 36, 37, 62, 63],
    sei: [39, 40],
    headers: { sei: Buffer.of(39 << 1, 1), filler: Buffer.of(38 << 1, 1) },
  },
};

export const START_CODE = Buffer.of(0, 0, 1);

/** A unit without its user data: the same buffer if it has none, or nothing if that is all there is. */
export function cleanUnit(unit: Buffer, codec: NalCodec): Buffer | undefined {
  const { headerSize, typeOf, isPicture, needed, sei } = SYNTAX[codec];
  const type = typeOf(unit);
  if (!sei.includes(type)) return isPicture(type) || needed.includes(type) ? unit : undefined;
  const body = unit.subarray(headerSize);
  const cleaned = cleanSei(body);
  return cleaned === body ? unit : cleaned && Buffer.concat([unit.subarray(0, headerSize), cleaned]);
}

/** A packet without its user data. */
export function cleanNalPacket(packet: Buffer, framing: NalFraming): Buffer {
  const { codec, lengthSize } = framing;
  const units = unitsIn(packet, lengthSize);
  const kept = units.flatMap((unit) => cleanUnit(unit, codec) ?? []);
  if (kept.length === units.length && kept.every((unit, index) => unit === units[index])) return packet;
  if (kept.length > 0) return Buffer.concat(kept.flatMap((unit) => [prefixOf(unit, lengthSize), unit]));
  // Players take an empty packet for the end of the stream.
  const blanked = Buffer.from(packet);
  blankNalPacket(blanked, framing);
  return blanked;
}

/** Overwrites a packet's user data with filler of the same length. It answers whether there was any. */
export function blankNalPacket(packet: Buffer, { codec, lengthSize }: NalFraming): boolean {
  const { headerSize, typeOf, isPicture, sei, headers } = SYNTAX[codec];
  let hasChanged = false;
  let followsPicture = false;
  for (const unit of unitsIn(packet, lengthSize)) {
    const cleaned = cleanUnit(unit, codec);
    const type = typeOf(unit);
    followsPicture ||= isPicture(type);
    if (cleaned === unit || unit.length <= headerSize) continue;
    hasChanged = true;
    // Filler is a unit of its own after a picture, and a message before one.
    const isMessage = sei.includes(type) || !followsPicture;
    if (!sei.includes(type)) (isMessage ? headers.sei : headers.filler).copy(unit);
    if (isMessage) padSei(unit.subarray(headerSize), cleaned?.subarray(headerSize));
    else unit.fill(0xff, headerSize).fill(0x80, unit.length - 1);
  }
  return hasChanged;
}

/** The codec of a packet that comes with no header to say, if it has the form of either. */
export function guessNalCodec(packet: Buffer, lengthSize: number): NalCodec | undefined {
  const units = splitByLengths(packet, lengthSize) ?? [];
  if (units.length === 0 || units.some(([first = 0]) => first >= 0x80)) return undefined;
  // HEVC's header is an even byte, then a layer and a temporal id that are both small.
  const fitsHevc = units.every(([first = 0, second = 0]) => first % 2 === 0 && second < 16 && second % 8 > 0);
  const codec = fitsHevc ? "hevc" : "avc";
  return units.some((unit) => SYNTAX[codec].isPicture(SYNTAX[codec].typeOf(unit))) ? codec : undefined;
}

function unitsIn(packet: Buffer, lengthSize: number): Buffer[] {
  const units = lengthSize === 0 ? splitByStartCodes(packet) : splitByLengths(packet, lengthSize);
  if (!units) throw new Error("a unit reaches past the end of its packet");
  return units;
}

function splitByLengths(packet: Buffer, lengthSize: number): Buffer[] | undefined {
  const units: Buffer[] = [];
  for (let at = 0; at + lengthSize <= packet.length; ) {
    const start = at + lengthSize;
    at = start + packet.readUIntBE(at, lengthSize);
    if (at > packet.length) return undefined;
    if (at > start) units.push(packet.subarray(start, at));
  }
  return units;
}

function splitByStartCodes(packet: Buffer): Buffer[] {
  const units: Buffer[] = [];
  for (let at = packet.indexOf(START_CODE); at >= 0; ) {
    const start = at + START_CODE.length;
    at = packet.indexOf(START_CODE, start);
    let end = at < 0 ? packet.length : at;
    while (end > start && packet[end - 1] === 0) end--;
    if (end > start) units.push(packet.subarray(start, end));
  }
  return units;
}

function prefixOf(unit: Buffer, lengthSize: number): Buffer {
  return lengthSize === 0 ? Buffer.of(0, ...START_CODE) : uintBytes(unit.length, lengthSize);
}
