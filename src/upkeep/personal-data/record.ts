import { type SQL, sql } from "drizzle-orm";
import { Refusal } from "../../base/errors.ts";
import type { Pubkey, Sha256 } from "../../base/ids.ts";
import { isHidden, isKept, isLive } from "../../blobs/blob.ts";
import { meantBy } from "../../blobs/read/list.ts";
import type { Catalogue } from "../../db/catalogue.ts";
import type { Queries } from "../../db/connection.ts";
import { ownedBy } from "../../db/schema.ts";
import { UPLOAD_COLUMNS, uploadsWhere } from "../../moderation/uploaders.ts";
import type { SubjectRecord } from "../../protocol/admin.ts";

// All that the catalogue has on a key or a blob, as a query for each list.

const MAX_SHOWN_ROWS = 1000;

export type Subject = { pubkey: Pubkey } | { sha256: Sha256 };

type Lists = Record<string, SQL> & { files: SQL };

const FILE_COLUMNS = sql`blobs.size, blobs.type, ${isHidden} as hidden`;

const REPORTS = sql`
  select sha256, case when source is null then reporter end as reporter, source, type, note, event::json as sent,
    address, reported_at, is_open
  from sepal.reports left join sepal.report_events on id = event_id`;

/** A key's lists hold nothing of other people, since they are for that person. */
function listsOfKey(pubkey: Pubkey): Lists {
  const from = (table: string, columns: string): SQL =>
    sql`select ${sql.raw(columns)} from sepal.${sql.identifier(table)} where pubkey = ${pubkey}`;
  return {
    account: from("accounts", "used, files, quota, status, reason"),
    erasures: from("erasures", "erased_at"),
    followed_by: from("follows", "admin"),
    unfinished_uploads: from("unfinished_uploads", "sha256, size, address, touched_at"),
    reports: sql`${REPORTS} where reporter = ${pubkey}`,
    purchases: from("purchases", "payment_hash, via, msats, bytes, paid_at, starts_at, ends_at"),
    invoices: from("invoices", "payment_hash, msats, bytes, address, created_at"),
    zaps_in_doubt: from("zap_claims", "payment_hash, msats, created_at"),
    pulled_from: from("pull_cursors", "source, read_to"),
    log: sql`select at, action, case when owners is null then target end as target, reason from sepal.audit_log where ${namesKey(pubkey)}`,
    files: sql`
      select uploads.*, ${FILE_COLUMNS} from (
        select ${UPLOAD_COLUMNS}, expires_at from sepal.ownerships where ${ownedBy(pubkey)}
        union all select ${UPLOAD_COLUMNS}, null from sepal.withheld_uploads w where pubkey = ${pubkey}
          and not exists (select from sepal.ownerships o where (o.sha256, o.pubkey) = (w.sha256, w.pubkey))) as uploads
      join sepal.blobs using (sha256)`,
  };
}

function listsOfBlob(named: Sha256): Lists {
  // With the uploads that were hidden along with it, such as a playlist's segments.
  const isMeant = sql`sha256 = any(${meantBy(named)} || array(
    select sha256::text from sepal.hidden_blobs h join sepal.withheld_uploads using (sha256) where h.named = ${named}))`;
  // A takedown's entry names one hash for all that it has banned.
  const names = sql`${meantBy(named)} || array(
    select takedown from sepal.hash_bans where ${isMeant} union select named from sepal.hidden_blobs where ${isMeant})`;
  return {
    uploads: sql`select * from ${uploadsWhere(isMeant)} order by uploaded_at`,
    originals: sql`select result as sha256, original, made_at from sepal.optimisations where result = any(${meantBy(named)})`,
    reports: sql`${REPORTS} where ${isMeant} order by reported_at`,
    hidden: sql`select sha256, reason, hidden_at from sepal.hidden_blobs where ${isMeant}`,
    banned: sql`select sha256, reason from sepal.hash_bans where ${isMeant}`,
    log: sql`select at, actor, action, target, reason, owners from sepal.audit_log where left(target, 64) = any(${names}) order by id`,
    files: sql`
      select sha256, ${FILE_COLUMNS} from sepal.blobs where ${isMeant} and (${isKept} or (sha256 = ${named} and ${isLive}))`,
  };
}

export function listsOf(subject: Subject): Lists {
  return "pubkey" in subject ? listsOfKey(subject.pubkey) : listsOfBlob(subject.sha256);
}

/** For a row of the audit log. */
export function namesKey(pubkey: Pubkey): SQL {
  return sql`(left(target, 64) = ${pubkey} or owners @> jsonb_build_array(jsonb_build_object('pubkey', ${pubkey}::text)))`;
}

/** Whichever of the two is on record. The log alone does not tell them apart, so it counts last. */
export async function findSubject(
  db: Queries,
  { pubkey, sha256 }: { pubkey?: Pubkey; sha256?: Sha256 },
): Promise<Subject> {
  const subjects: Subject[] = [...(sha256 ? [{ sha256 }] : []), ...(pubkey ? [{ pubkey }] : [])];
  for (const isLog of [false, true]) {
    for (const subject of isLog ? subjects.toReversed() : subjects) {
      const lists = Object.entries(listsOf(subject)).filter(([name]) => (name === "log") === isLog);
      const tests = lists.map(([, query]) => sql`exists (${query})`);
      if ((await db.execute(sql`select where ${sql.join(tests, sql` or `)}`)).length > 0) return subject;
    }
  }
  throw new Refusal("malformed", "Nothing is on record here about that key or blob.");
}

export async function readRecord({ db }: Catalogue, subject: Subject): Promise<SubjectRecord> {
  const record: SubjectRecord = { subject, lists: {}, isPartial: false };
  for (const [name, query] of Object.entries(listsOf(subject))) {
    const rows = await db.execute<{ line: string }>(sql`${asLines(query)} limit ${MAX_SHOWN_ROWS + 1}`);
    record.lists[name] = rows.slice(0, MAX_SHOWN_ROWS).map(({ line }) => JSON.parse(line));
    record.isPartial ||= rows.length > MAX_SHOWN_ROWS;
  }
  return record;
}

/** Each row as JSON, under the name `line`. */
export function asLines(query: SQL): SQL {
  return sql`select to_json(listed)::text as line from (${query}) as listed`;
}
