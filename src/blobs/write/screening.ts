import type { Sha256 } from "../../base/ids.ts";
import type { Statement } from "../../db/statement.ts";
import type { ProbeResult } from "../../media/facts.ts";
import type { Uploader } from "../../policy/uploader.ts";
import type { SpooledFile } from "../../store/spool.ts";
import type { Blob } from "../blob.ts";

/** A blob that is about to gain an owner. */
export interface Subject {
  blob: Blob;
  uploader: Uploader;
  /** The blob whose place it is to take, which stays if it is refused. */
  replaces?: Sha256;
  /** Its bytes, and what they showed. Missing where a share is taken in a live blob. */
  sent?: { file: SpooledFile; probed: ProbeResult };
}

/** A yes, and what goes with it into the commit. */
export interface Screening {
  /** Where the yes may not last: a statement that gives a row for as long as it does, and how to ask again. */
  condition?: { holds: Statement<object>; renew(): Promise<Screening> };
  records: Statement<unknown>[];
  /** Whether those hide it. It is then stored, and its sender is refused. */
  isHidden?: boolean;
}

/** Looks at what a blob shows, whichever way it has come in. It throws a refusal to say no. */
export interface Screener {
  screen(subject: Subject): Promise<Screening>;
  /** Whether a picture must have been hashed before it can be screened. */
  needsHashes(): Promise<boolean>;
}
