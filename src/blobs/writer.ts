import { batched } from "../base/batch.ts";
import { Refusal } from "../base/errors.ts";
import type { Catalogue } from "../db/catalogue.ts";
import type { BlobStore, LocalFile } from "../store/store.ts";
import type { Claims } from "./claims.ts";
import { commitAll, type Grant, type Granted, type Outcome } from "./commit.ts";

const MAX_CLAIMS = 3;

/** The write protocol: claim the row, put the bytes, commit. No database connection is held while bytes move. */
export class Writer {
  readonly #claims: Claims;
  readonly #store: BlobStore;
  readonly #commit: (grant: Grant) => Promise<Outcome>;

  constructor({ catalogue, claims, store }: { catalogue: Catalogue; claims: Claims; store: BlobStore }) {
    this.#claims = claims;
    this.#store = store;
    this.#commit = batched((grants) => catalogue.write((write) => commitAll(write, grants)));
  }

  /** Once this resolves, the blob survives any crash. */
  async write(file: LocalFile, grant: Omit<Grant, "lease">): Promise<Granted> {
    for (let tries = 0; tries < MAX_CLAIMS; tries++) {
      // Claim first, or the collector could erase bytes that we are about to own.
      using claim = await this.#claims.take(grant.blob);
      if (!claim.isStored) await this.#store.put(file, grant.blob.type);
      const outcome = await this.#commit({ ...grant, lease: claim.lease });
      if (outcome !== "lease-lost") return outcome;
    }
    throw new Refusal(
      "unavailable",
      "The server is too slow to store this file just now. Try again shortly.",
    );
  }
}
