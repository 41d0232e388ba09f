import { sql } from "drizzle-orm";
import { Refusal } from "../base/errors.ts";
import type { Pdq, Sha256 } from "../base/ids.ts";
import { isOwned } from "../blobs/blob.ts";
import type { Screener, Screening, Subject } from "../blobs/write/screening.ts";
import { template } from "../db/statement.ts";
import { type Finding, fileFinding, isCleared, only } from "./findings.ts";
import { type PictureBans, type Versions, versionColumns } from "./pictures/bans.ts";
import { type HashingParts, hashStored } from "./pictures/hashing.ts";
import { recordHashes, splitHashes } from "./pictures/stored.ts";
import type { Scanner } from "./scanner.ts";

interface Parts extends HashingParts {
  pictureBans: PictureBans;
  scanner: Scanner | undefined;
}

interface Known extends Versions {
  isOwned: boolean;
  hex: string | null;
  isUnhashed: boolean;
}

const sha256 = sql.placeholder("sha256");

const readKnown = template<{ sha256: Sha256 }, Known>(sql`
  select ${versionColumns}, coalesce((select ${isOwned} from sepal.blobs where sha256 = ${sha256}), false) as "isOwned",
    encode(hashes, 'hex') as hex, hash_after is not null as "isUnhashed"
  from sepal.instance left join sepal.pictures on sha256 = ${sha256}`);

const UNCHECKED: Finding = {
  source: "unchecked",
  note: "It does not decode within the limits, so it has not been compared with banned pictures.",
};

/** Holds each upload against the banned pictures, and shows it to the scanner. Other files, with no scanner, cost nothing. */
export class ContentScreener implements Screener {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  async screen(subject: Subject): Promise<Screening> {
    const { catalogue, media, pictureBans, scanner } = this.#parts;
    const { blob, sent } = subject;
    const isPicture = media.canHash(blob.type) || sent?.probed.pdq !== undefined;
    if (!isPicture && !(scanner && sent)) return { records: [] };
    const [known] = (await catalogue.run(readKnown({ sha256: blob.sha256 }))) as [Known];
    const isToBeScanned = scanner && sent && !known.isOwned;

    const bans = isPicture ? await pictureBans.current(known) : undefined;
    const isOnRecord = known.hex !== null || (known.isOwned && !known.isUnhashed);
    let hashes = sent?.probed.pdq ?? (isOnRecord ? splitHashes(known.hex) : undefined);
    const findings: (Finding | undefined)[] = [];
    // Previews are skipped when the decoders are busy. This waits its turn, or that would be a way round.
    if (bans && !hashes && (!bans.isEmpty || isToBeScanned)) {
      hashes = await this.#hash(subject);
      if (!hashes && !bans.isEmpty) findings.push(UNCHECKED);
      hashes ??= [];
    }
    if (
      hashes &&
      (await bans?.match(hashes)) &&
      !(known.isOwned && (await isCleared(catalogue.db, blob.sha256)))
    )
      throw new Refusal("banned", "This picture looks like one that has been banned from this server.");
    if (isToBeScanned) findings.push(await scanner.scan({ ...subject, sent }, hashes?.[0]));

    const records = findings.flatMap((finding) => (finding ? fileFinding(finding, only(blob.sha256)) : []));
    return {
      stillHolds: bans?.stillHolds,
      records: isPicture && known.hex === null ? [recordHashes(blob.sha256, hashes), ...records] : records,
    };
  }

  #hash({ blob, uploader, sent }: Subject): Promise<Pdq[] | undefined> {
    return sent
      ? this.#parts.media.hashPicture(sent.file, blob.type, uploader)
      : hashStored(this.#parts, blob.sha256, uploader);
  }
}
