import { uintBytes } from "../bytes.ts";
import { cleanAv1Packet } from "./av1.ts";
import { cleanUnit, type NalCodec } from "./nal.ts";

/** The fixed fields that come before the lists of units, the last of which gives the size of a length. */
const FIELDS_SIZE = { avc: 5, hevc: 22, layeredHevc: 5 };
const AV1_FIELDS_SIZE = 4;
const FLAC_STREAM_INFO_SIZE = 38;
const EMPTY_VORBIS_COMMENT = Buffer.from("\x03vorbis\0\0\0\0\0\0\0\0\x01", "latin1");

/** By the name of the codec, and of the MP4 box that holds its configuration. */
const CLEANERS = new Map<string, (configuration: Buffer) => Buffer>([
  ["avc", cleanAvc],
  ["avcC", cleanAvc],
  ["hevc", cleanHevc],
  ["hvcC", cleanHevc],
  ["avcE", cleanAvc],
  ["hvcE", cleanHevc],
  ["lhvC", (configuration) => cleanHevc(configuration, FIELDS_SIZE.layeredHevc)],
  ["av1C", cleanAv1],
  ["flac", cleanFlac],
  ["dfLa", cleanFlac],
  ["vorbis", cleanVorbis],
]);

/** A codec's configuration without the user data and tags that some have room for. */
export function cleanConfiguration(name: string, configuration: Buffer): Buffer {
  return CLEANERS.get(name)?.(configuration) ?? configuration;
}

/** How many bytes give the length of each unit in a stream's packets. With no configuration, it has start codes. */
export function lengthSizeOf(codec: NalCodec, configuration: Buffer | undefined): number {
  return configuration ? (configuration.readUInt8(FIELDS_SIZE[codec] - 1) & 3) + 1 : 0;
}

function cleanAvc(record: Buffer): Buffer {
  const sequence = cleanList(record, FIELDS_SIZE.avc + 1, record.readUInt8(FIELDS_SIZE.avc) & 0x1f, "avc");
  const picture = cleanList(record, sequence.end + 1, record.readUInt8(sequence.end), "avc");
  // The High profiles add their chroma format and bit depths, and then a list that no encoder fills.
  const depths = record.subarray(picture.end, picture.end + 3);
  return Buffer.concat([
    record.subarray(0, FIELDS_SIZE.avc),
    Buffer.of(0xe0 | sequence.units.length),
    ...sequence.units,
    Buffer.of(picture.units.length),
    ...picture.units,
    ...(depths.length === 3 ? [depths, Buffer.of(0)] : []),
  ]);
}

function cleanHevc(record: Buffer, fieldsSize: number = FIELDS_SIZE.hevc): Buffer {
  const lists: Buffer[] = [];
  for (let at = fieldsSize + 1, left = record.readUInt8(fieldsSize); left > 0; left--) {
    const { units, end } = cleanList(record, at + 3, record.readUInt16BE(at + 1), "hevc");
    if (units.length > 0)
      lists.push(Buffer.concat([record.subarray(at, at + 1), uintBytes(units.length, 2), ...units]));
    at = end;
  }
  return Buffer.concat([record.subarray(0, fieldsSize), Buffer.of(lists.length), ...lists]);
}

/** What is kept of a list of units, each with its length before it. */
function cleanList(
  record: Buffer,
  start: number,
  count: number,
  codec: NalCodec,
): { units: Buffer[]; end: number } {
  const units: Buffer[] = [];
  let end = start;
  for (let left = count; left > 0; left--) {
    const length = record.readUInt16BE(end);
    const unit = cleanUnit(record.subarray(end + 2, end + 2 + length), codec);
    if (unit) units.push(Buffer.concat([uintBytes(unit.length, 2), unit]));
    end += 2 + length;
  }
  return { units, end };
}

function cleanAv1(record: Buffer): Buffer {
  return Buffer.concat([
    record.subarray(0, AV1_FIELDS_SIZE),
    cleanAv1Packet(record.subarray(AV1_FIELDS_SIZE)),
  ]);
}

/** Four bytes of signature or version, then the stream's own block, marked as the last. Tags and covers followed it. */
function cleanFlac(blocks: Buffer): Buffer {
  return Buffer.from(blocks.subarray(0, 4 + FLAC_STREAM_INFO_SIZE)).fill(0x80, 4, 5);
}

/** The lengths of the first two headers, in bytes that are summed, and then all three. The second has the tags. */
function cleanVorbis(headers: Buffer): Buffer {
  const identityLength = headers.readUInt8(1);
  let [at, commentLength] = [2, 0];
  do commentLength += headers.readUInt8(at);
  while (headers[at++] === 0xff);
  return Buffer.concat([
    Buffer.of(2, identityLength, EMPTY_VORBIS_COMMENT.length),
    headers.subarray(at, at + identityLength),
    EMPTY_VORBIS_COMMENT,
    headers.subarray(at + identityLength + commentLength),
  ]);
}
