import { sql } from "drizzle-orm";
import { isRefusal, Refusal } from "../base/errors.ts";
import type { Pdq, Sha256 } from "../base/ids.ts";
import { isOwned } from "../blobs/blob.ts";
import { queuePurges } from "../blobs/remove/purge.ts";
import type { Screener, Screening, Subject } from "../blobs/write/screening.ts";
import { template } from "../db/statement.ts";
import { framesOf } from "../media/looks.ts";
import type { Settings } from "../settings/schema.ts";
import { type Finding, fileFinding, isCleared, only, UNCHECKED } from "./findings.ts";
import { hide, recordHiding } from "./hiding.ts";
import { type BannedPictures, type PictureBans, type Versions, versionColumns } from "./pictures/bans.ts";
import { type HashingDependencies, hashStored } from "./pictures/hashing.ts";
import { recordHashes, recordLate, splitHashes } from "./pictures/stored.ts";
import type { Scanner, ScanSubject } from "./scanner.ts";

interface Dependencies extends HashingDependencies {
  pictureBans: PictureBans;
  scanner: Scanner | undefined;
  settings: Settings;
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

/** What has been found out so far. The hashes are missing while they are yet to be made. */
interface Progress {
  subject: Subject;
  isOwned: boolean;
  hashes: Pdq[] | undefined;
  findings: Finding[];
}

/** Holds each upload against the banned pictures, and shows it to the scanner. Other files, with no scanner, cost nothing. */
export class ContentScreener implements Screener {
  readonly #deps: Dependencies;

  constructor(deps: Dependencies) {
    this.#deps = deps;
  }

  async screen(subject: Subject): Promise<Screening> {
    const { catalogue, media, pictureBans, scanner } = this.#deps;
    const { blob, sent } = subject;
    const isPicture = media.canHash(blob.type) || sent?.probed.pdq !== undefined || sent?.probed.isLate;
    if (!isPicture && !(scanner && sent)) return { records: [] };
    const [known] = (await catalogue.run(readKnown({ sha256: blob.sha256 }))) as [Known];
    const isOnRecord = known.hex !== null || (known.isOwned && !known.isUnhashed);
    const hashes = sent?.probed.pdq ?? (isOnRecord ? splitHashes(known.hex) : undefined);
    const progress: Progress = { subject, isOwned: known.isOwned, hashes, findings: [] };

    const isToBeScanned = scanner && sent && !known.isOwned;
    const bans = isPicture ? await pictureBans.current(known) : undefined;
    if (bans) await this.#match(progress, bans, Boolean(isToBeScanned));
    if (isToBeScanned)
      progress.findings.push(
        ...(await this.#scan(scanner, { ...subject, sent }, framesOf(progress.hashes ?? []).flat()[0])),
      );
    return this.#screening(progress, bans);
  }

  async needsHashes(): Promise<boolean> {
    return this.#deps.scanner !== undefined || !(await this.#deps.pictureBans.current()).isEmpty;
  }

  async #match(progress: Progress, bans: BannedPictures, needsHashes = false): Promise<void> {
    const { blob, uploader, sent } = progress.subject;
    // A file may have defeated its preview, or have come just before the first ban. Neither must be a way round.
    if (!progress.hashes && (!bans.isEmpty || needsHashes)) {
      const hashes = await (sent
        ? this.#deps.media.hashPicture(sent.file, blob.type, uploader)
        : hashStored(this.#deps, blob.sha256, uploader));
      if (!hashes && !bans.isEmpty) progress.findings.push(UNCHECKED);
      progress.hashes = hashes ?? [];
    }
    if (!(await bans.match(progress.hashes ?? []))) return;
    if (progress.isOwned && (await isCleared(this.#deps.catalogue.db, blob.sha256))) return;
    throw new Refusal("banned", "This picture looks like one that has been banned from this server.");
  }

  /** Nobody hears that a transcode is refused, and the video that it was made of is being served. So that is reported. */
  async #scan(scanner: Scanner, subject: ScanSubject, pdq: Pdq | undefined): Promise<Finding[]> {
    try {
      const finding = await scanner.scan(subject, pdq);
      if (finding?.hides && subject.replaces) throw await this.#hideSource(subject.replaces, finding);
      return finding ? [finding] : [];
    } catch (error) {
      if (subject.replaces && isRefusal(error, "banned")) {
        const finding: Finding = {
          source: "scanner",
          about: "transcode",
          note: `Of its transcode: ${error.message}`,
        };
        await this.#deps.catalogue.run(fileFinding(finding, only(subject.replaces)));
      }
      throw error;
    }
  }

  async #hideSource(source: Sha256, { note }: Finding): Promise<Refusal> {
    await this.#deps.catalogue.writeAlone((write) => hide(write, source, note, new Map()));
    return new Refusal("banned", note);
  }

  #screening(progress: Progress, bans: BannedPictures | undefined): Screening {
    const { blob } = progress.subject;
    const { sha256 } = blob;
    const records: Screening["records"] = progress.findings.map((finding) =>
      fileFinding(finding, only(sha256)),
    );
    const hiding = progress.findings.find(({ hides }) => hides);
    if (hiding) records.push(...recordHiding([sha256], { reason: hiding.note }));
    // It may have been served as a variant.
    if (hiding && this.#deps.settings.purgeUrl)
      records.push(queuePurges({ hashes: [sha256], isUrgent: true }));
    const isHidden = hiding !== undefined;
    if (!bans) return { records, isHidden };
    const renew = async (): Promise<Screening> => {
      const now = await this.#deps.pictureBans.current();
      await this.#match(progress, now);
      return this.#screening(progress, now);
    };
    // Also where they are on record: the collector may have that row by the time of the commit.
    const hashes = progress.subject.sent?.probed.isLate
      ? recordLate(sha256)
      : recordHashes(
          sha256,
          progress.hashes,
          blob.type.startsWith("video/") ? this.#deps.timings.hashDelay : 0,
        );
    return { condition: { holds: bans.stillHolds, renew }, records: [hashes, ...records], isHidden };
  }
}
