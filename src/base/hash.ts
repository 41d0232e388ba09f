import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import type { Sha256 } from "./ids.ts";

export function hashBytes(data: string | Uint8Array): Sha256 {
  return createHash("sha256").update(data).digest("hex") as Sha256;
}

export async function hashChunks(chunks: AsyncIterable<Uint8Array>): Promise<Sha256> {
  const hash = createHash("sha256");
  for await (const chunk of chunks) hash.update(chunk);
  return hash.digest("hex") as Sha256;
}

export function hashFile(path: string): Promise<Sha256> {
  return hashChunks(createReadStream(path));
}

/** The start of a digest in the form of a UUID, which is how the log knows to leave a secret out of a path. */
export function asUuid(hex: string): string {
  return hex.replace(/^(.{8})(.{4})(.{4})(.{4})(.{12}).*/, "$1-$2-$3-$4-$5");
}
