import { isPlaybackData } from "./registered.ts";

const METADATA = 5;
const PADDING = 15;
/** Headers, frames and tiles. */
const PICTURE_TYPES = [1, 2, 3, 4, 6, 7, 8];
const FRAME_TYPES = [3, 6];
/** HDR's light levels and mastering display, and the layout of layers. */
const PLAYBACK_METADATA = [1, 2, 3];
const REGISTERED_METADATA = 4;
const HAS_EXTENSION = 4;
const HAS_SIZE = 2;

/** One of AV1's open bitstream units. Both buffers are views of its packet. */
interface Unit {
  type: number;
  whole: Buffer;
  payload: Buffer;
}

/** A packet without its user data. */
export function cleanAv1Packet(packet: Buffer): Buffer {
  const units = requireUnits(packet);
  return units.every(isNeeded) ? packet : Buffer.concat(units.filter(isNeeded).map(({ whole }) => whole));
}

/** Turns a packet's user data into padding of the same length. It answers whether there was any. */
export function blankAv1Packet(packet: Buffer): boolean {
  const unneeded = requireUnits(packet).filter((unit) => !isNeeded(unit));
  for (const { whole, payload } of unneeded) {
    whole.writeUInt8((PADDING << 3) | (whole.readUInt8() & 7));
    payload.fill(0).fill(0x80, 0, Math.min(1, payload.length));
  }
  return unneeded.length > 0;
}

/** Whether a packet that comes with no header to say has the form of AV1. */
export function looksLikeAv1(packet: Buffer): boolean {
  const units = unitsIn(packet) ?? [];
  const isWellFormed = ({ whole }: Unit): boolean => (whole.readUInt8() & 0x83) === HAS_SIZE;
  return units.every(isWellFormed) && units.some(({ type }) => FRAME_TYPES.includes(type));
}

function isNeeded({ type, payload }: Unit): boolean {
  if (type !== METADATA) return PICTURE_TYPES.includes(type);
  const [kind = 0] = payload;
  return kind === REGISTERED_METADATA
    ? isPlaybackData(payload.subarray(1))
    : PLAYBACK_METADATA.includes(kind);
}

function requireUnits(packet: Buffer): Unit[] {
  const units = unitsIn(packet);
  if (!units) throw new Error("a unit reaches past the end of its packet");
  return units;
}

function unitsIn(packet: Buffer): Unit[] | undefined {
  const units: Unit[] = [];
  for (let at = 0; at < packet.length; ) {
    const header = packet.readUInt8(at);
    let start = at + (header & HAS_EXTENSION ? 2 : 1);
    let size = header & HAS_SIZE ? 0 : packet.length - start;
    // Seven bits to a byte, the lowest first.
    for (let scale = 1, hasMore = (header & HAS_SIZE) !== 0; hasMore; scale *= 128) {
      const byte = packet[start++] ?? 0;
      size += (byte & 0x7f) * scale;
      hasMore = byte >= 0x80;
    }
    const end = start + size;
    if (!(start <= end && end <= packet.length)) return undefined;
    units.push({
      type: (header >> 3) & 0xf,
      whole: packet.subarray(at, end),
      payload: packet.subarray(start, end),
    });
    at = end;
  }
  return units;
}
