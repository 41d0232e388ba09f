/** Whether some bytes have a signature or a name at an offset, with one character to a byte. */
export function hasText(bytes: Buffer, text: string, at = 0): boolean {
  return bytes.toString("latin1", at, at + text.length) === text;
}

/** A whole number as so many bytes, the highest first. */
export function uintBytes(value: number, width: number): Buffer {
  const bytes = Buffer.alloc(width);
  bytes.writeUIntBE(value, 0, width);
  return bytes;
}
