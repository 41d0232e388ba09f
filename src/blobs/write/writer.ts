import { randomUUID } from "node:crypto";
import { batched } from "../../base/batch.ts";
import { Refusal } from "../../base/errors.ts";
import type { Sha256 } from "../../base/ids.ts";
import type { Log } from "../../base/log.ts";
import { BUSY, type Catalogue } from "../../db/catalogue.ts";
import { blobs } from "../../db/schema.ts";
import { type MediaFacts, NO_FACTS, type ProbeResult } from "../../media/facts.ts";
import { refuseWithheld } from "../../policy/access.ts";
import type { Settings } from "../../settings/schema.ts";
import type { Spool, SpooledFile } from "../../store/spool.ts";
import type { BlobStore } from "../../store/store.ts";
import type { Blob, Previews } from "../blob.ts";
import type { DiskCache } from "../read/disk-cache/disk-cache.ts";
import type { StoreReader } from "../read/store-reader.ts";
import { fillFacts } from "./blob-rows.ts";
import type { Claims } from "./claims.ts";
import {
  type CommitRequest,
  type CommitResult,
  changedBy,
  commitAll,
  type OwnRequest,
  owning,
} from "./commit.ts";
import type { VariantOf } from "./link-variant.ts";
import type { Owner } from "./ownerships.ts";
import type { UploadResult } from "./result.ts";
import type { Screener, Subject } from "./screening.ts";

const MAX_CLAIMS = 3;

type Outcome = CommitResult | "later";

interface Dependencies {
  settings: Settings;
  catalogue: Catalogue;
  claims: Claims;
  diskCache: DiskCache | undefined;
  screener: Screener;
  store: BlobStore;
  storeReader: StoreReader;
  spool: Spool;
  log: Log;
}

/** The write protocol: claim the row, put the bytes, commit. No database connection is held while bytes move. */
export class Writer {
  readonly #deps: Dependencies;
  readonly #commitWithOthers: (request: CommitRequest) => Promise<Outcome>;

  constructor(deps: Dependencies) {
    this.#deps = deps;
    this.#commitWithOthers = batched((requests) => this.#commitFirsts(requests));
  }

  /** Once this resolves, the blob and its ownership survive any crash. It may take the place of a blob that the owner has. */
  async own(
    file: SpooledFile,
    type: string,
    probed: ProbeResult,
    owner: Owner,
    replaces?: Sha256,
  ): Promise<UploadResult> {
    const { sha256, size } = file;
    const blob = { ...NO_FACTS, ...probed.facts, sha256, size, type, labels: [] };
    const request = await this.#screened(blob, owner, { replaces, sent: { file, probed } });
    const uploaded = (await this.#write(file, request)) as UploadResult;
    // The upload is safe by now, and is still of use without them.
    await this.#addPreviews(sha256, probed, uploaded.previews).catch((err: unknown) =>
      this.#deps.log.warn({ err, sha256 }, "A blob's previews could not be stored"),
    );
    if (request.screening?.isHidden) throw refuseWithheld();
    return uploaded;
  }

  /** Adds what has been learnt of a blob since it was stored. What was known stands. */
  async describe(sha256: Sha256, probed: ProbeResult): Promise<void> {
    await this.#deps.catalogue.write(async (write) => {
      write.changed(await write.lockAll([sha256]));
      await write.commit(fillFacts({ sha256, ...NO_FACTS, ...probed.facts }));
    });
    await this.#addPreviews(sha256, probed, { thumb: null, poster: null });
  }

  /** Adds an owner with no bytes at hand, which works only while the blob is live and whole. */
  async ownLive(blob: Blob, owner: Owner, replaces?: Sha256): Promise<UploadResult | undefined> {
    if (!(await this.#deps.storeReader.isWhole(blob.sha256))) return undefined;
    const result = await this.#commit(await this.#screened(blob, owner, { replaces }));
    if (typeof result === "string") return undefined;
    await this.#deps.diskCache?.drop(blob.sha256);
    return result;
  }

  /**
   * Adds a row and an owner for bytes that are in the store already, and answers whether it did. That is one
   * transaction and no claim, since the collector would erase the only copy from under a claim that failed.
   */
  async ownStray(blob: Blob, checksums: Buffer, owner: Owner): Promise<boolean> {
    const { catalogue, settings, store } = this.#deps;
    const { sha256, size, type } = blob;
    const lease = randomUUID();
    if ((await store.sizeOf(sha256)) !== size) return false;
    return catalogue.write(async (write) => {
      const added = await write.tx
        .insert(blobs)
        .values({ sha256, size, type, leases: [lease] })
        .onConflictDoNothing()
        .returning();
      if (added.length === 0) return false;
      const claim = { lease, checksums, didPut: false };
      await commitAll(write, [{ kind: "own", blob, owner, claim }], settings, { allOrNothing: true });
      return true;
    });
  }

  /** Gives the variant's hash, unless its source declined it or it is banned. */
  async addVariant(
    file: SpooledFile,
    facts: Partial<MediaFacts> & { type: string },
    of: VariantOf,
  ): Promise<Sha256 | undefined> {
    const blob = { ...NO_FACTS, ...facts, sha256: file.sha256, size: file.size, labels: [] };
    return (await this.#write(file, { kind: "variant", blob, of })) === "linked" ? file.sha256 : undefined;
  }

  /** Puts the right bytes under a live blob that is known to be damaged. */
  async repair(file: SpooledFile, blob: Blob): Promise<void> {
    await this.#write(file, { kind: "repair", blob });
  }

  /** It fills the gaps in `previews`. */
  async #addPreviews(source: Sha256, probed: ProbeResult, previews: Previews): Promise<void> {
    for (const recipe of ["thumb", "poster"] as const) {
      const image = probed[recipe];
      if (!image || previews[recipe]) continue;
      const { bytes, ...facts } = image;
      await using file = await this.#deps.spool.write([bytes]);
      const of = { source, parent: source, recipe, isOrdinary: false };
      previews[recipe] = (await this.addVariant(file, facts, of)) ?? null;
    }
  }

  async #screened(blob: Blob, owner: Owner, more: Pick<Subject, "replaces" | "sent">): Promise<OwnRequest> {
    const screening = await this.#deps.screener.screen({ blob, uploader: owner.uploader, ...more });
    const { replaces } = more;
    return replaces
      ? { kind: "replace", blob, owner, screening, replaces }
      : { kind: "own", blob, owner, screening };
  }

  /** One whose row is busy, or whose screening has gone stale, tries again in a later batch, so that the rest of its own does not wait. */
  async #commit(request: CommitRequest): Promise<Exclude<CommitResult, Refusal>> {
    const result = await this.#deps.catalogue.persist(async () => {
      let outcome: Outcome = "later";
      while (outcome === "later") outcome = await this.#commitWithOthers(request);
      const screened = owning(request);
      if (screened && outcome === "stale") screened.screening = await screened.screening?.condition?.renew();
      return outcome === "busy" || outcome === "stale" ? BUSY : outcome;
    });
    if (result instanceof Refusal) throw result;
    return result;
  }

  /** Of requests that change the same blob, each must see what the one before it did. Only the first goes into this batch. */
  async #commitFirsts(requests: CommitRequest[]): Promise<Outcome[]> {
    const taken = new Set<Sha256>();
    const firsts = requests.filter((request) => {
      const hashes = changedBy(request);
      if (hashes.some((sha256) => taken.has(sha256))) return false;
      for (const sha256 of hashes) taken.add(sha256);
      return true;
    });
    const results = await this.#deps.catalogue.write((write) =>
      commitAll(write, firsts, this.#deps.settings),
    );
    return requests.map((request) => results[firsts.indexOf(request)] ?? "later");
  }

  async #write(file: SpooledFile, request: CommitRequest): Promise<CommitResult> {
    for (let tries = 0; tries < MAX_CLAIMS; tries++) {
      // Claim first, or the collector could erase bytes that we are about to own.
      using claim = await this.#deps.claims.take(request.blob);
      const { diskCache, store, storeReader } = this.#deps;
      // These bytes may be the last right ones, so neither the store's copy nor the cache's is taken on trust.
      const isThere = claim.isStored && (await storeReader.isWhole(file.sha256));
      if (!isThere) await store.put(file, request.blob.type);
      await diskCache?.drop(file.sha256);
      const held = { lease: claim.lease, checksums: file.checksums, didPut: !isThere };
      const result = await this.#commit({ ...request, claim: held });
      if (result !== "lapsed") return result;
    }
    throw new Refusal(
      "unavailable",
      "The server is too slow to store this file just now. Try again shortly.",
    );
  }
}
