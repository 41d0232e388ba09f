import { createHash } from "node:crypto";
import type { ByteRange, Chunks } from "../../store/store.ts";
import type { StoredBlob } from "../blob.ts";

/**
 * Checks the length of what is read, and its hash if that is all of the blob. It throws what `onFault` gives before the
 * last chunk of bytes that are wrong, so that nobody gets them complete.
 */
export async function* checked(
  blob: StoredBlob,
  range: ByteRange | undefined,
  chunks: Chunks,
  onFault: () => Error | Promise<Error>,
): Chunks {
  const length = range ? range.end + 1 - range.start : blob.size;
  const hash = length === blob.size ? createHash("sha256") : undefined;
  let count = 0;
  for await (const chunk of chunks) {
    hash?.update(chunk);
    count += chunk.length;
    if (count > length || (count === length && hash && hash.digest("hex") !== blob.sha256))
      throw await onFault();
    yield chunk;
    if (count === length) return;
  }
  if (count < length) throw await onFault();
}

export async function gather(chunks: Chunks, length: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafeSlow(length);
  let filled = 0;
  for await (const chunk of chunks) {
    bytes.set(chunk, filled);
    filled += chunk.length;
  }
  return bytes;
}
