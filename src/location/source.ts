/** A file that is read by position. */
export interface ByteSource {
  size: number;
  /** As much as there is of the bytes up to `end`, which is not included. */
  read(start: number, end: number): Promise<Uint8Array>;
}

export function sourceOfBlob(blob: Blob): ByteSource {
  return {
    size: blob.size,
    read: async (start, end) => new Uint8Array(await blob.slice(start, end).arrayBuffer()),
  };
}

/** Exactly `length` bytes, with zeros for what lies past the end. */
export async function viewAt(source: ByteSource, start: number, length: number): Promise<DataView> {
  const bytes = new Uint8Array(length);
  if (start < source.size) bytes.set(await source.read(start, start + length));
  return new DataView(bytes.buffer);
}

/** One character for each byte, to search in. A decoder for "latin1" would change some, and is far slower. */
export function asText(bytes: Uint8Array): string {
  return new TextDecoder("utf-16le").decode(new Uint16Array(bytes));
}
