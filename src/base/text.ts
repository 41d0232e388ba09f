/** What `decodeText` puts where a file is in an encoding that it cannot tell. */
export const UNREADABLE = "\uFFFD";

/** Decodes a text file however an editor saved it: UTF-8, UTF-16 or UTF-32, marked or not, or Windows-1252. */
export function decodeText(bytes: Uint8Array): string {
  const encoding = detectEncoding(bytes);
  const text = encoding.startsWith("utf-32")
    ? decodeUtf32(bytes, encoding === "utf-32le")
    : decode(bytes, encoding);
  return text.replace(/^\uFEFF+/, "");
}

/** Names the encoding of a text from its first bytes. */
export function detectEncoding(head: Uint8Array): string {
  const [a, b, c, d] = head;
  if (c === 0 && d === 0) return "utf-32le";
  if (a === 0 && b === 0) return "utf-32be";
  if ((a === 0xff && b === 0xfe) || b === 0) return "utf-16le";
  if ((a === 0xfe && b === 0xff) || a === 0) return "utf-16be";
  try {
    new TextDecoder("utf-8", { fatal: true }).decode(head, { stream: true });
    return "utf-8";
  } catch {
    // Western text has accents here and there. Runs of them mean another code page, which cannot be guessed.
    const hasRuns = head.some((byte, i) => byte > 0x7f && (head[i + 1] ?? 0) > 0x7f);
    return hasRuns ? "utf-8" : "windows-1252";
  }
}

function decode(bytes: Uint8Array, encoding: string): string {
  // Without `stream`, some releases of Node read Windows-1252 as Latin-1 and lose its quotes and dashes.
  const decoder = new TextDecoder(encoding);
  return decoder.decode(bytes, { stream: true }) + decoder.decode();
}

function decodeUtf32(bytes: Uint8Array, littleEndian: boolean): string {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  const points = Array.from({ length: bytes.length >> 2 }, (_, i) => view.getUint32(i * 4, littleEndian));
  return points.map((point) => (point > 0x10ffff ? UNREADABLE : String.fromCodePoint(point))).join("");
}

/** Makes a stranger's text safe for a terminal: no control characters, so no escape sequences or new lines. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\u202A-\u202E\u2066-\u2069]+/gu, " ");
}

/** The value that a JSON text holds, or `undefined` when it is not JSON. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Postgres cannot store it. */
export function withoutNul(text: string): string {
  return text.replaceAll("\0", "");
}
