import type { NalCodec } from "../codec/nal.ts";

// The two tables of ISO 13818-1 that say what a transport stream holds: the PAT lists programmes, and each has a PMT.

const PICTURE_TYPES = new Map<number, NalCodec>([
  [0x1b, "avc"],
  [0x24, "hevc"],
]);
/** MPEG audio, AAC, AC-3 and E-AC-3. */
const SOUND_TYPES = [0x03, 0x04, 0x0f, 0x11, 0x81, 0x87];
/** Private sections, DSM-CC, and metadata such as ID3 and KLV. */
const DATA_TYPES = [0x05, 0x0b, 0x0c, 0x0d, 0x15];
/** Cues for advertisements, in a table that has "CUEI" in it. Elsewhere the same type is DTS sound. */
const CUE_TYPE = 0x86;
/** Its descriptors say what it is. */
const PRIVATE_TYPE = 0x06;

const REGISTRATION = 0x05;
const SOUND_DESCRIPTORS = [0x6a, 0x7a];
/** Metadata, teletext and subtitles. */
const DATA_DESCRIPTORS = [0x26, 0x56, 0x59];
/** With the first two: language, codec profiles and timing, channel layouts, captions and Dolby Vision. */
const NEEDED_DESCRIPTORS = [
  ...[REGISTRATION, ...SOUND_DESCRIPTORS],
  ...[0x0a, 0x28, 0x2a, 0x2b, 0x38, 0x7c, 0x7f, 0x81, 0x86, 0xb0, 0xcc],
];

const CRC_SIZE = 4;

type StreamKind = NalCodec | "sound";

export interface Programme {
  /** The streams of picture and sound, by packet id. */
  streams: Map<number, StreamKind>;
  /** The packet id that carries the clock. */
  clock: number;
}

export function packetIdAt(bytes: Buffer, at: number): number {
  return bytes.readUInt16BE(at) & 0x1fff;
}

/** The packet id of the one programme's table, from the payload of a packet with id 0. */
export function findProgrammeTable(payload: Buffer): number {
  const list = sectionIn(payload).subarray(8, -CRC_SIZE);
  const ids = [];
  for (let at = 0; at < list.length; at += 4)
    if (list.readUInt16BE(at) > 0) ids.push(packetIdAt(list, at + 2));
  if (ids.length !== 1) throw new Error("the stream is not of one programme");
  return ids[0] as number;
}

/** Rewrites a programme's table, in the payload that holds it, with only its picture and sound. */
export function blankProgrammeTable(payload: Buffer): Programme {
  const section = sectionIn(payload);
  const lengthAt = (at: number): number => section.readUInt16BE(at) & 0xfff;
  const streams = new Map<number, StreamKind>();
  const parts = [section.subarray(0, 10), withLength([])];
  for (let at = 12 + lengthAt(10); at < section.length - CRC_SIZE; at += 5 + lengthAt(at + 3)) {
    const descriptors = descriptorsIn(section.subarray(at + 5, at + 5 + lengthAt(at + 3)));
    const type = section.readUInt8(at);
    const kind = type === CUE_TYPE && section.includes("CUEI") ? undefined : kindOf(type, descriptors);
    if (!kind) continue;
    streams.set(packetIdAt(section, at + 1), kind);
    const needed = descriptors.filter(([tag = 0]) => NEEDED_DESCRIPTORS.includes(tag));
    parts.push(section.subarray(at, at + 3), withLength(needed));
  }
  const table = Buffer.concat([...parts, Buffer.alloc(CRC_SIZE)]);
  table.writeUInt16BE(0xb000 | (table.length - 3), 1);
  table.writeUInt32BE(mpegCrc(table.subarray(0, -CRC_SIZE)), table.length - CRC_SIZE);
  table.copy(payload.fill(0xff).fill(0, 0, 1), 1);
  return { streams, clock: packetIdAt(table, 8) };
}

/** Nothing for a stream of data. One that may be picture or sound in another format must not be taken for that. */
function kindOf(type: number, descriptors: Buffer[]): StreamKind | undefined {
  const format = descriptors.find(([tag]) => tag === REGISTRATION)?.toString("latin1", 2, 6) ?? "";
  const isPrivate = (formats: string[], tags: number[]): boolean =>
    type === PRIVATE_TYPE &&
    (formats.includes(format) || descriptors.some(([tag = 0]) => tags.includes(tag)));
  if (SOUND_TYPES.includes(type) || isPrivate(["Opus", "AC-3", "EAC3"], SOUND_DESCRIPTORS)) return "sound";
  const isData = DATA_TYPES.includes(type) || isPrivate(["KLVA", "ID3 "], DATA_DESCRIPTORS);
  if (!isData && !PICTURE_TYPES.has(type)) throw new Error(`no cleaner for streams of type ${type}`);
  return PICTURE_TYPES.get(type);
}

function sectionIn(payload: Buffer): Buffer {
  const start = 1 + payload.readUInt8(0);
  const end = start + 3 + (payload.readUInt16BE(start + 1) & 0xfff);
  if (end > payload.length) throw new Error("a table is longer than a packet");
  return payload.subarray(start, end);
}

function descriptorsIn(bytes: Buffer): Buffer[] {
  const descriptors = [];
  for (let at = 0; at + 2 <= bytes.length; at += 2 + bytes.readUInt8(at + 1))
    descriptors.push(bytes.subarray(at, at + 2 + bytes.readUInt8(at + 1)));
  return descriptors;
}

function withLength(descriptors: Buffer[]): Buffer {
  const list = Buffer.concat([Buffer.alloc(2), ...descriptors]);
  list.writeUInt16BE(0xf000 | (list.length - 2));
  return list;
}

/** Not zlib's CRC-32, which takes each byte's bits in the other order. */
function mpegCrc(bytes: Buffer): number {
  let crc = -1;
  for (const byte of bytes) {
    crc ^= byte << 24;
    for (let bit = 0; bit < 8; bit++) crc = crc < 0 ? (crc << 1) ^ 0x04c1_1db7 : crc << 1;
  }
  return crc >>> 0;
}
