import { createHmac, timingSafeEqual } from "node:crypto";
import { eq, sql } from "drizzle-orm";
import { asUuid } from "../base/hash.ts";
import type { Pubkey, Sha256 } from "../base/ids.ts";
import { unixTime } from "../base/units.ts";
import { type DescribedBlob, hasRow, isHiddenHash, isVariantOf, shownColumns } from "../blobs/blob.ts";
import { meantBy } from "../blobs/read/list.ts";
import type { Queries } from "../db/connection.ts";
import { inSeconds } from "../db/fragments.ts";
import { keyset, type Page } from "../db/paging.ts";
import { blobs, hiddenBlobs } from "../db/schema.ts";
import type { HiddenRow } from "../protocol/admin.ts";
import { shownUploads } from "./uploaders.ts";

// How an admin sees what is hidden.

const PASS_SECONDS = 3600;

type Listed = DescribedBlob & Pick<HiddenRow, "reason" | "time" | "uploads" | "cursor">;

/** The most recently hidden first. Variants are not listed beside their source. */
export function listHidden(
  db: Queries,
  page: Page & { pubkey?: Pubkey; sha256?: Sha256 },
): Promise<Listed[]> {
  const { pubkey, sha256 } = page;
  const { cursor, pageOf } = keyset(page, hiddenBlobs.hiddenAt, hiddenBlobs.sha256);
  const uploads = sql`sepal.withheld_uploads w where w.sha256 = blobs.sha256`;
  const isFirstRow = sql`hidden_blobs.named = (
    select named from sepal.hidden_blobs h where h.sha256 = blobs.sha256 order by hidden_at, named limit 1)`;
  const rows = db
    .select({
      ...shownColumns,
      reason: hiddenBlobs.reason,
      time: inSeconds(hiddenBlobs.hiddenAt),
      uploads: shownUploads,
      cursor,
    })
    .from(hiddenBlobs)
    .innerJoin(blobs, eq(blobs.sha256, hiddenBlobs.sha256));
  return pageOf(
    rows,
    sql`hidden_blobs.hidden_at > '-infinity'`,
    sql`blobs.state = 'stored' and ${isFirstRow} and (${hasRow(uploads)} or not ${isVariantOf(isHiddenHash)})`,
    pubkey && hasRow(sql`${uploads} and w.pubkey = ${pubkey}`),
    sha256 && sql`hidden_blobs.sha256 = any(${meantBy(sha256)})`,
  );
}

/** The path below which a hidden blob and its variants can be read for an hour. A browser's `img` can send no token. */
export function passPath(secret: string, source: Sha256): string {
  const until = unixTime() + PASS_SECONDS;
  return `/hidden/${source}/${until}/${passFor(secret, source, until)}`;
}

export function isValidPass(secret: string, source: string, until: number, pass: string): boolean {
  const [right, given] = [Buffer.from(passFor(secret, source, until)), Buffer.from(pass)];
  return until > unixTime() && given.length === right.length && timingSafeEqual(given, right);
}

function passFor(secret: string, source: string, until: number): string {
  return asUuid(createHmac("sha256", secret).update(`pass ${source} ${until}`).digest("hex"));
}
