import { Refusal, type RefusalCode } from "../base/errors.ts";
import type { Sha256 } from "../base/ids.ts";
import { typeOfUrl } from "../base/media-type.ts";
import type { UploadResult } from "../blobs/write/result.ts";
import type { Upload, UploadOptions } from "../blobs/write/upload.ts";
import { specificType } from "../media/type.ts";
import type { SpooledFile } from "../store/spool.ts";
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
export async function copyFromUrl(fetcher: Fetcher, upload: Upload, source: Source): Promise<UploadResult> {
  try {
    const { file, type } = await download(fetcher, upload, source);
    return await upload.keep(file, { type, details: source.details });
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    const reason = DISCREET_REASONS[error.code];
    throw reason ? new Refusal(error.code, reason) : error;
  }
}

async function download(
  fetcher: Fetcher,
  upload: Upload,
  source: Source,
  keepsEncoding = false,
): Promise<{ file: SpooledFile; type: string | undefined }> {
  const { url, hashes, signal } = source;
  using origin = await fetcher.fetch(url, { signal, keepsEncoding });
  const type = specificType(origin.type) ?? typeOfUrl(url);
  await upload.announce({ size: origin.size, type });
  try {
    return { type, file: await upload.receive(origin.body, hashes) };
  } catch (error) {
    if (!origin.isDecoded || !(error instanceof Refusal)) throw error;
    origin[Symbol.dispose]();
    // Some servers say "gzip" of a file that is itself a .gz, and then the hash is of the bytes as they are sent.
    return download(fetcher, upload, source, true).catch(() => Promise.reject(error));
  }
}
