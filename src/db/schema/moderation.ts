import { sql } from "drizzle-orm";
import {
  bigint,
  boolean,
  customType,
  index,
  inet,
  integer,
  jsonb,
  primaryKey,
  text,
} from "drizzle-orm/pg-core";
import type { Uploaded } from "../../protocol/admin.ts";
import { hex, instant, pubkey, sepal, sha256 } from "./columns.ts";

/** PDQ hashes end to end, in the order that `media/looks.ts` gives. */
const pdqHashes = customType<{ data: Buffer }>({ dataType: () => "bytea" });

export const hashBans = sepal.table(
  "hash_bans",
  {
    sha256: sha256().primaryKey(),
    /** The hash that the takedown named. The bans of one takedown are lifted together. */
    takedown: sha256().notNull(),
    reason: text(),
    /** What the blob looked like, which is banned with it. */
    picture: pdqHashes(),
    /** Whether the stored pictures have yet to be searched for others like it. */
    needsSearch: boolean().notNull().default(false),
  },
  (table) => [
    index("hash_bans_by_takedown").on(table.takedown),
    index("hash_bans_of_pictures").on(table.sha256).where(sql`${table.picture} is not null`),
    index("hash_bans_to_search").on(table.takedown).where(sql`${table.needsSearch}`),
  ],
);

/** Blobs that are kept and not served. A hash has a row for each hiding that it is part of. */
export const hiddenBlobs = sepal.table(
  "hidden_blobs",
  {
    sha256: sha256().notNull(),
    /** The hash that was named. The rows of one hiding end together. */
    named: sha256().notNull(),
    /** Set where it was hidden only as one of this key's files. */
    hiddenFor: pubkey(),
    reason: text(),
    hiddenAt: instant().notNull().defaultNow(),
  },
  (table) => [
    primaryKey({ columns: [table.sha256, table.named] }),
    index("hidden_blobs_by_name").on(table.named),
    index("hidden_blobs_by_key").on(table.hiddenFor).where(sql`${table.hiddenFor} is not null`),
    // Every row meets this condition, and only the list states it. The planner could else read all of this index to find one hash.
    index("hidden_blobs_by_time")
      .on(table.hiddenAt, table.sha256)
      .where(sql`${table.hiddenAt} > '-infinity'`),
  ],
);

/** The ownerships that hidden blobs had when they were hidden. They stay on record though those end. */
export const withheldUploads = sepal.table(
  "withheld_uploads",
  {
    sha256: sha256().notNull(),
    pubkey: pubkey().notNull(),
    uploadedAt: instant().notNull(),
    original: sha256(),
    name: text(),
    alt: text(),
    caption: text(),
    contentWarning: text(),
  },
  (table) => [
    primaryKey({ columns: [table.sha256, table.pubkey] }),
    index("withheld_uploads_by_owner").on(table.pubkey),
  ],
);

/** What owned images and videos look like. One that is too plain has no row, and a reported one's outlives its blob. */
export const pictures = sepal.table(
  "pictures",
  {
    sha256: sha256().primaryKey(),
    hashes: pdqHashes(),
    /** The pieces of each frame's first hash, by which near ones are found. */
    keys: integer().array(),
    /** For one that is still to be hashed: when that may be tried. */
    hashAfter: instant(),
  },
  (table) => [
    // With the default, every search would also read through a list of recent rows.
    index("pictures_by_key").using("gin", table.keys).with({ fastupdate: false }),
    index("pictures_to_hash").on(table.hashAfter).where(sql`${table.hashAfter} is not null`),
  ],
);

export const blocklistEntries = sepal.table(
  "blocklist_entries",
  {
    kind: text({ enum: ["sha256", "pdq"] }).notNull(),
    hash: hex().notNull(),
    /** Its name. */
    list: text().notNull(),
  },
  (table) => [primaryKey({ columns: [table.kind, table.hash, table.list] })],
);

export const addressBans = sepal.table(
  "address_bans",
  { range: inet().primaryKey(), reason: text() },
  (table) => [index("address_bans_by_range").using("gist", table.range.op("inet_ops"))],
);

/** What a reporter sent, once however many blobs it names. It goes some time after the last of its reports has closed. */
export const reportEvents = sepal.table("report_events", {
  id: text().primaryKey(),
  /** The start of the reporter's words, or all of a notice's, for the queue. */
  content: text().notNull(),
  /** The signed event or the form, as JSON. */
  event: text().notNull(),
  /** The bytes that it counts for. */
  size: integer().notNull(),
});

/** Reports outlive their blobs, as the record of why one was taken down. */
export const reports = sepal.table(
  "reports",
  {
    sha256: sha256().notNull(),
    reporter: pubkey().notNull(),
    type: text(),
    /** Where no key stands behind it: it came by the form, its key has been erased, or the server has made it. */
    source: text({ enum: ["notice", "erased", "takedown", "blocklist", "scanner", "unchecked"] }),
    /** Its words, where it has no event. */
    note: text(),
    eventId: text().references(() => reportEvents.id),
    /** The subscriber that it came from, kept only while it is open. */
    address: text(),
    reportedAt: instant().notNull().defaultNow(),
    isOpen: boolean().notNull().default(true),
    /** When the tidying should next look at it. It is null where it is the record of a takedown, which stays. */
    reviewAfter: instant(),
  },
  (table) => [
    primaryKey({ columns: [table.sha256, table.reporter] }),
    index("reports_open").on(table.reportedAt, table.sha256).where(sql`${table.isOpen}`),
    index("reports_by_reporter").on(table.reporter),
    index("reports_by_event").on(table.eventId).where(sql`${table.eventId} is not null`),
    index("reports_by_address").on(table.address).where(sql`${table.address} is not null`),
    index("reports_to_review").on(table.reviewAfter).where(sql`${table.reviewAfter} is not null`),
  ],
);

export const auditLog = sepal.table("audit_log", {
  id: bigint({ mode: "number" }).primaryKey().generatedByDefaultAsIdentity(),
  at: instant().notNull().defaultNow(),
  actor: text().notNull(),
  action: text().notNull(),
  target: text().notNull(),
  reason: text(),
  /** For a takedown: who had uploaded what it removed, and when. */
  owners: jsonb().$type<Uploaded[]>(),
});
