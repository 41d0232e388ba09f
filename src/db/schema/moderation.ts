import { sql } from "drizzle-orm";
import { bigint, boolean, customType, index, inet, integer, primaryKey, text } from "drizzle-orm/pg-core";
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
  /** The start of the reporter's words, for the queue. */
  content: text().notNull(),
  /** The signed event, as JSON. */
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
    /** Where the server has made it, and no person: what of, and its words. */
    source: text({ enum: ["takedown", "blocklist", "scanner", "unchecked"] }),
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
});
