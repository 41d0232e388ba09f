import { and, desc, eq, gte, lt, type SQL, sql } from "drizzle-orm";
import { Refusal } from "../../base/errors.ts";
import type { Pubkey, Sha256 } from "../../base/ids.ts";
import { formatBytes, fromUnixTime, MiB } from "../../base/units.ts";
import type { Catalogue } from "../../db/catalogue.ts";
import { keyset, type Page } from "../../db/paging.ts";
import { blobs, ownedBy, ownerships } from "../../db/schema.ts";
import type { Settings } from "../../settings/schema.ts";
import { type OwnedBlob, ownershipColumns, shownColumns } from "../blob.ts";
import { placeOf } from "../cursors.ts";

/** A hundred files cannot have more than this, and real files have a hundredth of what they may. */
const MAX_TEXTS = { bytes: 5 * MiB, alwaysIn: 100 };
const NO_TEXTS = { alt: sql<null>`null`, caption: sql<null>`null`, contentWarning: sql<null>`null` };

interface Dependencies {
  catalogue: Catalogue;
  settings: Settings;
}

interface ListPage {
  limit: number;
  /** The last blob of the page before. */
  cursor?: Sha256;
  offset?: number;
  /** Whether the owner's alt texts, captions and warnings are wanted. */
  withTexts?: boolean;
  /** Unix times, both included. */
  since?: number;
  until?: number;
}

/** One person's blobs, newest first, in an order that paging can rely on. */
export async function listOwned(
  { catalogue: { db }, settings }: Dependencies,
  pubkey: Pubkey,
  page: ListPage,
): Promise<OwnedBlob[]> {
  const { cursor, since, until, limit, offset = 0, withTexts } = page;
  const cursorTime = cursor && (await placeOf(db, pubkey, cursor));
  const isListed = and(
    ownedBy(pubkey),
    cursor && sql`(${ownerships.uploadedAt}, ${ownerships.sha256}) < (${cursorTime}, ${cursor})`,
    since === undefined ? undefined : gte(ownerships.uploadedAt, fromUnixTime(since)),
    until === undefined ? undefined : lt(ownerships.uploadedAt, fromUnixTime(until + 1)),
  );
  const order = [desc(ownerships.uploadedAt), desc(ownerships.sha256)];
  if (withTexts && limit > MAX_TEXTS.alwaysIn) {
    const lengths = sql`coalesce(octet_length(alt), 0) + coalesce(octet_length(caption), 0) + coalesce(octet_length(content_warning), 0)`;
    const rows = await db
      .select({ bytes: lengths.mapWith(Number) })
      .from(ownerships)
      .where(isListed)
      .orderBy(...order)
      .offset(offset)
      .limit(limit);
    if (rows.reduce((sum, { bytes }) => sum + bytes, 0) > MAX_TEXTS.bytes) {
      throw new Refusal(
        "too-large",
        `The texts on that page are over the limit of ${formatBytes(MAX_TEXTS.bytes)}. Ask for fewer files.`,
      );
    }
  }
  const ownership = { ...ownershipColumns(settings.retention), ...(!withTexts && NO_TEXTS) };
  return db
    .select({ ...shownColumns, ownership })
    .from(ownerships)
    .innerJoin(blobs, eq(blobs.sha256, ownerships.sha256))
    .where(isListed)
    .orderBy(...order)
    .offset(offset)
    .limit(limit);
}

/** Everyone's uploads, newest first, for admins. A hash also finds what was made from it, and a variant's source. */
export function listUploads(
  { catalogue: { db }, settings }: Dependencies,
  page: Page & { pubkey?: Pubkey; sha256?: Sha256 },
): Promise<(OwnedBlob & { pubkey: Pubkey; isReported: boolean; cursor: string })[]> {
  const { pubkey, sha256 } = page;
  const { cursor, pageOf } = keyset(page, ownerships.uploadedAt, ownerships.sha256, ownerships.pubkey);
  const isReported = sql<boolean>`(select count(*) > 0 from sepal.reports r where r.sha256 = blobs.sha256 and r.is_open)`;
  const rows = db
    .select({
      ...shownColumns,
      ownership: ownershipColumns(settings.retention),
      pubkey: ownerships.pubkey,
      isReported,
      cursor,
    })
    .from(ownerships)
    .innerJoin(blobs, eq(blobs.sha256, ownerships.sha256));
  return pageOf(
    rows,
    pubkey && ownedBy(pubkey),
    sha256 && sql`${ownerships.sha256} = any(${meantBy(sha256)})`,
  );
}

/** An array of the blobs that an admin may mean by a hash: itself, what was made from it, and a variant's source. */
export function meantBy(sha256: Sha256): SQL {
  return sql`array(
    select ${sha256}::text
    union select result from sepal.optimisations where original = ${sha256}
    union select source from sepal.variants where result = ${sha256})`;
}
