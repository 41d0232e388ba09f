import type { Pubkey, Sha256 } from "../../base/ids.ts";
import type { OwnedBlob } from "../blob.ts";

export interface UploadResult extends OwnedBlob {
  /** Whether the blob was not live before. */
  created: boolean;
  /** The job that is making a better copy, if one is. */
  transcode?: TranscodeJob;
}

export interface TranscodeRequest {
  pubkey: Pubkey;
  original: Sha256;
  /** The cleaned copy, which is served meanwhile. */
  source: Sha256;
}

export interface TranscodeJob extends TranscodeRequest {
  /** It cannot be guessed, and so needs no token. */
  id: string;
}
