import type { Refusal } from "../base/errors.ts";
import { ANONYMOUS, type Pubkey, type Sha256 } from "../base/ids.ts";
import type { Write } from "../db/write.ts";
import type { Settings } from "../settings/schema.ts";
import { banRefusal, hashRefusal, personRefusal } from "./access.ts";
import { eitherRefusal, Quota, type UsageChange } from "./quota.ts";
import { TotalSize } from "./total-size.ts";
import type { Uploader } from "./uploader.ts";
import { readUploaderRecords, type UploaderRecord, unfilledOf, unfinishedOf } from "./uploader-record.ts";

/** A blob that is about to be committed. A variant has no uploader. */
export interface Candidate {
  uploader?: Uploader;
  sha256: Sha256;
  /** What it was made from. */
  original?: Sha256;
  /** The blob whose place it takes. */
  replaces?: Sha256;
  /** The hash of what the uploader has sent. An unfinished upload of that ends with the commit. */
  sent?: Sha256;
}

/** The last word on one candidate. It is exact, whatever races with it. */
export interface Charge {
  /** Whether its uploader owns it already. */
  isOwned: boolean;
  /** Whether its uploader has an unfinished upload of what was sent. */
  endsUnfinished: boolean;
  /**
   * Refuses it, or counts it against the candidates that are charged after it. The `refund` is what its owner gets back,
   * where it takes the place of an upload that was let in earlier.
   */
  chargeOrRefuse(blob: { size: number; isStored: boolean; refund?: UsageChange }): Refusal | undefined;
}

/** Its reads are pipelined with the statements before it, which must have locked the blobs. */
export async function prepareCharges(
  write: Write,
  settings: Settings,
  candidates: Candidate[],
): Promise<Charge[]> {
  const queries = candidates.map(({ uploader, sha256, original, replaces }) => ({
    pubkey: ANONYMOUS,
    ...uploader,
    hashes: [sha256, original ?? sha256, replaces ?? sha256],
  }));
  const [records, total] = await Promise.all([
    readUploaderRecords(write, queries),
    TotalSize.read(write, settings.maxTotalSize),
  ]);
  const quotas = new Map<Pubkey, Quota>();

  return candidates.map(({ uploader, sha256, sent }, index) => {
    const record = records[index] as UploaderRecord;
    const isOwned = record.ownedHashes.includes(sha256);
    const begun = unfinishedOf(record, sent);
    const quota = uploader && (quotas.get(uploader.pubkey) ?? new Quota(settings, uploader, record));
    if (quota) quotas.set(uploader.pubkey, quota);

    const chargeOrRefuse: Charge["chargeOrRefuse"] = ({ size, isStored, refund }) => {
      const added = uploader && !isOwned ? 1 : 0;
      const files = added - (refund?.files ?? 0);
      const toCharge = { bytes: added * size - (refund?.bytes ?? 0), files };
      const takesRoom = !isStored || (added > 0 && total.countsOwners);
      const paidFor = unfilledOf(record, quota?.added.bytes);
      const toStore = { bytes: takesRoom ? size : 0, files, paidFor, replaces: begun };
      const noRoom = uploader?.isOperator ? undefined : total.refusal(toStore);
      const refusal =
        hashRefusal(record, uploader !== undefined) ??
        (uploader && (refund ? banRefusal(record) : personRefusal(settings, uploader, record))) ??
        eitherRefusal(settings, quota?.refusal(toCharge, begun), noRoom);
      if (refusal) return refusal;
      if (quota) write.ledger.assumeUsage(uploader.pubkey, quota.mostFor(toCharge));
      quota?.add(toCharge, begun);
      // Or two nodes could each fill the same bought space.
      if (quota && paidFor) write.ledger.assumeUsage(uploader.pubkey, quota.foundPlus(paidFor - size));
      if (!uploader?.isOperator) total.take(toStore, write.ledger);
      return undefined;
    };
    return { isOwned, endsUnfinished: begun !== undefined, chargeOrRefuse };
  });
}
