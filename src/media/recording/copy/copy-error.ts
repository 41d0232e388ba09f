import type { TrackKind } from "../../container/outline.ts";

/** Why a recording cannot be copied, though it may be converted. The message is a sentence for its sender. */
export class CopyError extends Error {
  /** The kind of track that is to blame, if one is. */
  readonly kind: TrackKind | undefined;

  constructor(message: string, kind?: TrackKind) {
    super(message);
    this.kind = kind;
  }
}
