import type { Address } from "../base/address.ts";
import { Refusal } from "../base/errors.ts";
import type { Pubkey, Sha256 } from "../base/ids.ts";
import { formatBytes } from "../base/units.ts";
import type { Settings } from "../settings/schema.ts";

export interface Uploader {
  pubkey: Pubkey;
  address?: Address;
}

/** What a sender says of a file before sending it. None of it is trusted afterwards. */
export interface Announcement {
  size?: number;
  type?: string;
  sha256?: Sha256;
}

/** The one place that decides whether a file may come in, whichever way it comes. */
export class Admission {
  readonly #settings: Settings;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  checkSize(size: number, known: "exactly" | "at least" = "exactly"): void {
    const limit = this.#settings.maxUploadSize;
    if (size <= limit) return;
    const sent = `${known === "exactly" ? "" : "at least "}${formatBytes(size)} (${size} bytes)`;
    throw new Refusal(
      "too-large",
      `The file is ${sent}, and the limit is ${formatBytes(limit)} (${limit} bytes).`,
    );
  }
}
