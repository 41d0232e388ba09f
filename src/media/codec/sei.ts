import { isPlaybackData } from "./registered.ts";

const FILLER = 3;
const REGISTERED = 4;
const UNREGISTERED = 5;
const STOP_BIT = 0x80;

/** The types of message, the same in H.264 and HEVC, that bear on decoding or display. All others go. */
const PLAYBACK_TYPES = new Set([
  ...[0, 1, 6, 7, 129, 130, 132], // Timing, recovery points, parameter sets, checksums
  ...[2, 19, 45, 47], // Pan and scan, film grain, stereo packing, orientation
  ...[23, 137, 141, 142, 144, 147, 148, 149], // HDR and colour
  ...[150, 151, 154, 155, 156], // 360° projections
  ...[165, 176], // Alpha, and the views of spatial video
]);

/** ffmpeg needs to know the version of x264 to decode what versions before this one wrote. */
const FIRST_CORRECT_X264 = 151;
const X264_VERSION = /^.{16}x264 - core (\d+)/s;

interface Message {
  type: number;
  payload: Buffer;
}

/** The body of an SEI unit with only what playback needs: the same buffer if that is all of it, or none at all. */
export function cleanSei(body: Buffer): Buffer | undefined {
  const kept = messagesIn(body).flatMap((message) => neededPart(message) ?? []);
  if (kept.length === 0) return undefined;
  const cleaned = encode(kept);
  return cleaned.equals(body) ? body : cleaned;
}

/** Overwrites the body of an SEI unit with what `cleanSei` left of it, and filler for the rest of its length. */
export function padSei(body: Buffer, cleaned: Buffer | undefined): void {
  const kept = cleaned ? messagesIn(cleaned) : [];
  // Escaping can move the length by a byte, and no message is a single byte long.
  const padded = [kept, []]
    .flatMap((messages) => {
      const room = body.length - encode(messages).length;
      return [room, room - 1].map((length) => encode([...messages, ...filler(length)]));
    })
    .find(({ length }) => length === body.length);
  if (padded) padded.copy(body);
  else body.fill(STOP_BIT);
}

function neededPart(message: Message): Message | undefined {
  const { type, payload } = message;
  if (type === REGISTERED) return isPlaybackData(payload) ? message : undefined;
  if (type !== UNREGISTERED) return PLAYBACK_TYPES.has(type) ? message : undefined;
  const [opening = "", version] = X264_VERSION.exec(payload.toString("latin1", 0, 32)) ?? [];
  return Number(version) < FIRST_CORRECT_X264
    ? { type, payload: payload.subarray(0, opening.length) }
    : undefined;
}

/** Messages that take up a length, at two bytes each for their type and size. */
function filler(length: number): Message[] {
  const messages: Message[] = [];
  for (let left = length; left >= 2; ) {
    const size = left > 256 ? 252 : left - 2;
    messages.push({ type: FILLER, payload: Buffer.alloc(size, 0xff) });
    left -= size + 2;
  }
  return messages;
}

function messagesIn(body: Buffer): Message[] {
  const bytes = Buffer.from(body.toString("latin1").replaceAll("\0\0\x03", "\0\0"), "latin1");
  const end = bytes.findLastIndex((byte) => byte !== 0);
  const messages: Message[] = [];
  let at = 0;
  const readNumber = (): number => {
    let value = 0;
    while (bytes[at] === 0xff) value += bytes[at++] as number;
    return value + (bytes[at++] ?? 0);
  };
  while (at < end) {
    const [type, size] = [readNumber(), readNumber()];
    if (at + size > bytes.length) break;
    messages.push({ type, payload: bytes.subarray(at, at + size) });
    at += size;
  }
  return messages;
}

function encode(messages: Message[]): Buffer {
  const number = (value: number): Buffer =>
    Buffer.concat([Buffer.alloc(Math.floor(value / 0xff), 0xff), Buffer.of(value % 0xff)]);
  const parts = messages.flatMap(({ type, payload }) => [number(type), number(payload.length), payload]);
  const bytes = Buffer.concat([...parts, Buffer.of(STOP_BIT)]);
  // A 3 goes after two zeros wherever they would begin a start code.
  const escaped = Buffer.alloc(Math.ceil(1.5 * bytes.length));
  let length = 0;
  for (const byte of bytes) {
    if (byte <= 3 && escaped[length - 1] === 0 && escaped[length - 2] === 0) escaped[length++] = 3;
    escaped[length++] = byte;
  }
  return escaped.subarray(0, length);
}
