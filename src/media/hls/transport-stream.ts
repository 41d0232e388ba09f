import { MiB } from "../../base/units.ts";
import { blankNalPacket, type NalCodec, START_CODE } from "../codec/nal.ts";
import type { MediaFile } from "../container/file.ts";
import { refuseCutShort, refuseEmpty, refuseEncrypted } from "../refusals.ts";
import { blankProgrammeTable, findProgrammeTable, type Programme, packetIdAt } from "./programme-table.ts";

const PACKET_SIZE = 188;
const SYNC = 0x47;
const PACKETS_PER_READ = 8192;
const NULL_PACKET = Buffer.alloc(PACKET_SIZE, 0xff).fill(Buffer.of(SYNC, 0x1f, 0xff, 0x10), 0, 4);
/** The packets of one frame are held in memory. */
const MAX_FRAME_PACKETS = (64 * MiB) / PACKET_SIZE;

const HAS_PAYLOAD = 0x10;
const HAS_ADAPTATION = 0x20;
const SCRAMBLED = 0xc0;
/** Flags of the adaptation field. What follows the clock is optional, and may be a maker's own data. */
const HAS_CLOCK = 0x10;
const HAS_EXTRAS = 0x0f;

/** Some bytes, and where in the file they came from. */
interface Placed {
  position: number;
  bytes: Buffer;
}

export function startsLikeTransportStream(head: Buffer): boolean {
  const count = Math.floor(head.length / PACKET_SIZE);
  return (
    count >= 3 && Array.from({ length: count }, (_, i) => head[i * PACKET_SIZE]).every((b) => b === SYNC)
  );
}

/** Blanks all but the picture and sound of an MPEG transport stream, and moves no byte. */
export async function blankTransportStream(file: MediaFile): Promise<void> {
  if (file.end % PACKET_SIZE > 0) throw refuseCutShort();
  let { table, programme } = await findProgramme(file);
  const frames = new Map<number, Frame>();
  for await (const packets of packetsIn(file)) {
    for (const { position, bytes } of packets) {
      const id = packetIdAt(bytes, 1);
      const kind = programme.streams.get(id);
      const before = Buffer.from(bytes);
      if (id === 0) table = findProgrammeTable(payloadOf(bytes));
      else if (id === table) programme = blankProgrammeTable(payloadOf(bytes));
      else if (kind && bytes.readUInt8(3) & SCRAMBLED) throw refuseEncrypted();
      else if (!kind && id === programme.clock && bytes.readUInt8(3) & HAS_ADAPTATION) keepOnlyClock(bytes);
      else if (!kind) NULL_PACKET.copy(bytes);
      blankAdaptation(bytes);
      if (!bytes.equals(before)) await file.write(position, bytes);

      if (!kind || kind === "sound") continue;
      const frame = frames.get(id) ?? new Frame(kind);
      frames.set(id, frame);
      const payload = payloadOf(bytes);
      // A header of its own, with its length at byte 8, comes before the stream's bytes.
      const stream = startsUnit(bytes) ? payload.subarray(9 + payload.readUInt8(8)) : payload;
      // A maker may also cut a frame into several, even in the middle of its user data.
      if (startsUnit(bytes) && stream.subarray(0, 4).includes(START_CODE)) await frame.flush(file);
      frame.add({ position: position + PACKET_SIZE - stream.length, bytes: stream });
    }
  }
  for (const frame of frames.values()) await frame.flush(file);
}

/** Gathers a frame from the packets that it is spread over, and puts it back blanked. */
class Frame {
  readonly #codec: NalCodec;
  #parts: Placed[] = [];

  constructor(codec: NalCodec) {
    this.#codec = codec;
  }

  add(part: Placed): void {
    if (this.#parts.push(part) > MAX_FRAME_PACKETS) throw new Error("a frame is too large");
  }

  async flush(file: MediaFile): Promise<void> {
    const parts = this.#parts.splice(0);
    const whole = Buffer.concat(parts.map(({ bytes }) => bytes));
    if (!blankNalPacket(whole, { codec: this.#codec, lengthSize: 0 })) return;
    let at = 0;
    for (const { position, bytes } of parts) {
      const blanked = whole.subarray(at, at + bytes.length);
      if (!blanked.equals(bytes)) await file.write(position, blanked);
      at += bytes.length;
    }
  }
}

/** The tables need not come first, so they are looked for before anything is blanked. */
async function findProgramme(file: MediaFile): Promise<{ table: number; programme: Programme }> {
  let table: number | undefined;
  for await (const packets of packetsIn(file)) {
    for (const { bytes } of packets) {
      const id = packetIdAt(bytes, 1);
      if (id === 0) table = findProgrammeTable(payloadOf(bytes));
      if (id !== table) continue;
      const programme = blankProgrammeTable(payloadOf(bytes));
      if (programme.streams.size === 0) throw refuseEmpty();
      return { table, programme };
    }
  }
  throw new Error("the stream does not list its programme");
}

async function* packetsIn(file: MediaFile): AsyncIterable<Placed[]> {
  for (let start = 0; start < file.end; start += PACKETS_PER_READ * PACKET_SIZE) {
    const read = await file.slice({ start, end: start + PACKETS_PER_READ * PACKET_SIZE });
    yield Array.from({ length: read.length / PACKET_SIZE }, (_, index) => {
      const at = index * PACKET_SIZE;
      if (read[at] !== SYNC) throw new Error("a packet is out of step");
      return { position: start + at, bytes: read.subarray(at, at + PACKET_SIZE) };
    });
  }
}

function startsUnit(packet: Buffer): boolean {
  return (packet.readUInt8(1) & 0x40) !== 0;
}

function adaptationOf(packet: Buffer): Buffer | undefined {
  return packet.readUInt8(3) & HAS_ADAPTATION ? packet.subarray(5, 5 + packet.readUInt8(4)) : undefined;
}

function payloadOf(packet: Buffer): Buffer {
  const adaptation = adaptationOf(packet);
  return packet.subarray(adaptation ? 5 + adaptation.length : 4);
}

function blankAdaptation(packet: Buffer): void {
  const field = adaptationOf(packet);
  if (!field?.length) return;
  const flags = field.readUInt8(0);
  field.writeUInt8(flags & ~HAS_EXTRAS);
  field.subarray(flags & HAS_CLOCK ? 7 : 1).fill(0xff);
}

/** Stretches the adaptation field over the payload. */
function keepOnlyClock(packet: Buffer): void {
  if (packet[4] === 0) packet.writeUInt8(0, 5);
  packet.writeUInt8(packet.readUInt8(1) & 0x1f, 1);
  packet.writeUInt8(packet.readUInt8(3) & ~HAS_PAYLOAD, 3);
  packet.writeUInt8(PACKET_SIZE - 5, 4);
}
