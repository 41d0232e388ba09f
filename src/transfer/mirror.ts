import { Refusal, type RefusalCode } from "../base/errors.ts";
import type { Sha256 } from "../base/ids.ts";
import { typeOfUrl } from "../base/media-type.ts";
import type { UploadResult } from "../blobs/write/result.ts";
import type { Upload, UploadOptions } from "../blobs/write/upload.ts";
import { specificType } from "../media/type.ts";
import type { Fetcher } from "./fetcher.ts";

/** The usual reasons quote the file's hash, size or type, which here would tell a stranger what an origin said. */
const DISCREET_REASONS: Partial<Record<RefusalCode, string>> = {
  "wrong-hash": "The file at that URL does not have the expected SHA-256.",
  "too-large": "The file at that URL is over this server's size limit.",
  "wrong-type": "The file at that URL is of a type that this server does not take.",
};

interface Source extends Pick<UploadOptions, "details"> {
  url: string;
  /** The file must have one of these. */
  hashes: Sha256[];
  signal?: AbortSignal;
}

/** Streams a URL into an admitted upload. */
export async function copyFromUrl(
  fetcher: Fetcher,
  upload: Upload,
  { url, hashes, signal, details }: Source,
): Promise<UploadResult> {
  using origin = await fetcher.fetch(url, { signal });
  try {
    const type = specificType(origin.type) ?? typeOfUrl(url);
    await upload.announce({ size: origin.size, type });
    const file = await upload.receive(origin.body);
    if (!hashes.includes(file.sha256)) throw new Refusal("wrong-hash", "The file has another hash.");
    return await upload.keep(file, { type, details });
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    const reason = DISCREET_REASONS[error.code];
    throw reason ? new Refusal(error.code, reason) : error;
  }
}
