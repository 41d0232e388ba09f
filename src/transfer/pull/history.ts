import { and, eq, isNotNull, type SQL, sql } from "drizzle-orm";
import { hashBytes } from "../../base/hash.ts";
import type { Pubkey, Sha256 } from "../../base/ids.ts";
import { fromUnixTime, unixTime } from "../../base/units.ts";
import type { Queries } from "../../db/connection.ts";
import { fromNow, inSeconds, NOW } from "../../db/fragments.ts";
import { pullCursors, pulledFiles } from "../../db/schema.ts";
import type { Reference } from "./references.ts";

/** A file that is still missing after this long is tried no more, or a timer would ask dead hosts for ever. */
const PATIENCE_MS = 7 * 86_400_000;

export function keyOf({ sha256, urls }: Reference): Sha256 {
  return sha256 ?? hashBytes(urls[0] ?? "");
}

/** What earlier pulls of one person's media have left for the next. */
export class History {
  readonly #db: Queries;
  readonly #pubkey: Pubkey;

  constructor(db: Queries, pubkey: Pubkey) {
    this.#db = db;
    this.#pubkey = pubkey;
  }

  /** The Unix time up to which each relay and server has been read. */
  async cursors(): Promise<Map<string, number>> {
    const rows = await this.#db
      .select({ source: pullCursors.source, time: inSeconds(pullCursors.readTo) })
      .from(pullCursors)
      .where(eq(pullCursors.pubkey, this.#pubkey));
    return new Map(rows.map(({ source, time }) => [source, time]));
  }

  /** Only once all that they cited has been fetched, or recorded as missing. */
  async advance(sources: string[], time: number): Promise<void> {
    if (sources.length === 0) return;
    const readTo = fromUnixTime(time);
    await this.#db
      .insert(pullCursors)
      .values([...new Set(sources)].map((source) => ({ pubkey: this.#pubkey, source, readTo })))
      .onConflictDoUpdate({ target: [pullCursors.pubkey, pullCursors.source], set: { readTo } });
  }

  async missing(): Promise<Reference[]> {
    const rows = await this.#db
      .select({ reference: pulledFiles.reference })
      .from(pulledFiles)
      .where(and(eq(pulledFiles.pubkey, this.#pubkey), isNotNull(pulledFiles.reference)));
    return rows.map(({ reference }) => JSON.parse(reference as string));
  }

  /** For a URL with no hash: the blob that it gave, or null if it was no media. That holds until it is cited anew. */
  async resultOf(reference: Reference): Promise<Sha256 | null | undefined> {
    const [row] = await this.#db.select().from(pulledFiles).where(this.#is(reference));
    const isCurrent =
      row?.fetchedAt && !row.missingSince && (reference.lastCitedAt ?? 0) <= unixTime(row.fetchedAt);
    return isCurrent ? row.result : undefined;
  }

  async recordResult(reference: Reference, result: Sha256 | null): Promise<void> {
    if (reference.sha256) {
      await this.#db.delete(pulledFiles).where(this.#is(reference));
      return;
    }
    const set = { result, fetchedAt: new Date(), reference: null, missingSince: null };
    await this.#db
      .insert(pulledFiles)
      .values({ ...set, pubkey: this.#pubkey, key: keyOf(reference) })
      .onConflictDoUpdate({ target: [pulledFiles.pubkey, pulledFiles.key], set });
  }

  async recordMissing(reference: Reference): Promise<void> {
    const text = JSON.stringify(reference);
    await this.#db
      .insert(pulledFiles)
      .values({ pubkey: this.#pubkey, key: keyOf(reference), reference: text, missingSince: NOW })
      .onConflictDoUpdate({
        target: [pulledFiles.pubkey, pulledFiles.key],
        set: {
          result: null,
          reference: sql`case when ${pulledFiles.missingSince} < ${fromNow(-PATIENCE_MS)} then null else ${text} end`,
          missingSince: sql`coalesce(${pulledFiles.missingSince}, now())`,
        },
      });
  }

  #is(reference: Reference): SQL | undefined {
    return and(eq(pulledFiles.pubkey, this.#pubkey), eq(pulledFiles.key, keyOf(reference)));
  }
}
