import { type SQL, sql } from "drizzle-orm";
import type { Sha256 } from "../base/ids.ts";
import { hasRow } from "../blobs/blob.ts";
import type { Queries } from "../db/connection.ts";
import { array } from "../db/fragments.ts";
import type { ShownUpload, Uploaded } from "../protocol/admin.ts";

// Who has uploaded a blob, as an admin sees it: its owners, and those that it had when it was hidden.

const SHOWN = { uploads: 20, characters: 1000 };
const MAX_AUDITED = 1000;

export const UPLOAD_COLUMNS = sql.raw(
  "sha256, pubkey, uploaded_at, original, name, alt, caption, content_warning",
);

/** For a row of `ownerships`: whether another key owns its blob too. */
export const isShared: SQL<boolean> = hasRow(
  sql`sepal.ownerships o where o.sha256 = ownerships.sha256 and o.pubkey <> ownerships.pubkey`,
);

/** For a `from` clause, under the name `uploads`. */
export function uploadsWhere(condition: SQL): SQL {
  return sql`(
    select ${UPLOAD_COLUMNS} from sepal.ownerships where ${condition}
    union select ${UPLOAD_COLUMNS} from sepal.withheld_uploads where ${condition}) as uploads`;
}

/** The first few of a row of `blobs`, with what each uploader said of it. */
export const shownUploads: SQL<ShownUpload[]> = sql`(select coalesce(json_agg(shown), '[]') from (
  select pubkey, floor(extract(epoch from uploaded_at)) as uploaded, name,
    left(alt, ${SHOWN.characters}) as alt, left(caption, ${SHOWN.characters}) as caption
  from ${uploadsWhere(sql`sha256 = blobs.sha256`)} order by uploaded_at limit ${SHOWN.uploads}) as shown)`;

/** Each key that has uploaded any of some blobs, the earliest first. */
export function listUploaders(db: Queries, hashes: Sha256[]): Promise<Uploaded[]> {
  return db.execute<Record<string, unknown> & Uploaded>(sql`
    select pubkey, floor(extract(epoch from min(uploaded_at)))::float8 as uploaded
    from ${uploadsWhere(sql`sha256 = any(${array(hashes, "text")})`)}
    group by pubkey order by min(uploaded_at) limit ${MAX_AUDITED}`);
}
