import { type SQL, sql } from "drizzle-orm";
import {
  bigint,
  boolean,
  customType,
  date,
  doublePrecision,
  index,
  inet,
  integer,
  pgSchema,
  primaryKey,
  text,
  timestamp,
  unique,
  uuid,
} from "drizzle-orm/pg-core";
import type { RefusalCode } from "../base/errors.ts";
import type { Pubkey, Sha256 } from "../base/ids.ts";

/** Exported for drizzle-kit, which then creates the schema. */
export const sepal = pgSchema("sepal");

// Byte order makes hex compare quickly, and the same on every server whatever its locale.
const sha256 = customType<{ data: Sha256 }>({ dataType: () => 'text COLLATE "C"' });
const pubkey = customType<{ data: Pubkey }>({ dataType: () => 'text COLLATE "C"' });
/** As Postgres writes it: `{[0,10),[20,30)}`. */
const byteRanges = customType<{ data: string }>({ dataType: () => "int8multirange" });
/** A picture's eight PDQ hashes, end to end. The first is of the picture as it is shown. */
const pdqHashes = customType<{ data: Buffer }>({ dataType: () => "bytea" });
const bytes = () => bigint({ mode: "number" });
const instant = () => timestamp({ withTimezone: true });

/** The one row that describes this catalogue. */
export const instance = sepal.table("instance", {
  only: boolean().primaryKey().default(true),
  /** The store holds the same id, which shows that the two belong together. */
  id: uuid().notNull().defaultRandom(),
  name: text(),
  description: text(),
  icon: text(),
  /** A backup keeps this ahead while it runs, so that no bytes go from under its snapshot. */
  collectorRestsUntil: instant().notNull().defaultNow(),
  /** A backup that is newer than this holds things that this catalogue has never had. */
  lastBackupAt: instant(),
  /** When the scrub may take its next step, and the last hash that it has checked in this pass. */
  scrubAfter: instant().notNull().default(sql`now() + interval '1 day'`),
  scrubbedTo: text().notNull().default(""),
  /** The retention rules that a server last started with, in words. */
  retention: text().notNull().default(""),
  /** While they are new: since when. What was stored before that is spared by them until the second time. */
  retentionChangedAt: instant(),
  retentionSparesUntil: instant(),
  /** These count up when the banned pictures change, which each process keeps in memory. */
  takedownsVersion: integer().notNull().default(0),
  blocklistsVersion: integer().notNull().default(0),
});

export const blobs = sepal.table(
  "blobs",
  {
    sha256: sha256().primaryKey(),
    size: bytes().notNull(),
    type: text().notNull(),
    width: integer(),
    height: integer(),
    /** In seconds. */
    duration: doublePrecision(),
    blurhash: text(),
    thumbhash: text(),
    /** Only `stored` vouches for the bytes. In the other states the store may or may not have them. */
    state: text({ enum: ["pending", "stored", "deleting"] })
      .notNull()
      .default("pending"),
    /** The lease under which the bytes were last put. A finding of damage holds only for the bytes that were read. */
    putBy: uuid(),
    /** The store's bytes have been found missing or wrong. The blob is not served until they are put again. */
    isDamaged: boolean().notNull().default(false),
    /** One id for each upload that has claimed the row and not finished, or for the collector at work on it. */
    leases: uuid().array().notNull().default([]),
    /** When it last became live. */
    liveSince: instant().notNull().defaultNow(),
    /** It has been a variant of unrelated blobs, as a black poster is, and so says nothing of any of them. */
    isShared: boolean().notNull().default(false),
    /** When the collector should next look at the row. Claims push it back; it is null while all is settled. */
    collectAfter: instant(),
  },
  (table) => [index("blobs_to_collect").on(table.collectAfter).where(sql`${table.collectAfter} is not null`)],
);

/** One person's share in a blob, with the facts that are theirs alone. */
export const ownerships = sepal.table(
  "ownerships",
  {
    sha256: sha256()
      .notNull()
      .references(() => blobs.sha256),
    pubkey: pubkey().notNull(),
    uploadedAt: instant().notNull().defaultNow(),
    /** The type that this owner's own upload had. Retention goes by it, and the blob's type is chosen from these. */
    type: text().notNull().default("application/octet-stream"),
    /** When it was last uploaded. Retention counts from here. */
    renewedAt: instant().notNull().defaultNow(),
    expiresAt: instant(),
    /** The hash of the file that was sent, where the server made this blob from it. */
    original: sha256(),
    name: text(),
    alt: text(),
    caption: text(),
    contentWarning: text(),
  },
  (table) => [
    primaryKey({ columns: [table.sha256, table.pubkey] }),
    // Every row meets this condition, and only `ownedBy` states it. That keeps the planner from taking this index
    // to find one ownership, which would read all of that owner's.
    index("ownerships_by_owner")
      .on(table.pubkey, table.uploadedAt, table.sha256)
      .where(sql`${table.uploadedAt} > '-infinity'`),
    index("ownerships_by_time").on(table.uploadedAt, table.sha256),
    index("ownerships_to_expire").on(table.expiresAt).where(sql`${table.expiresAt} is not null`),
  ],
);

/** All of one person's ownerships. */
export function ownedBy(person: Pubkey): SQL {
  return sql`${ownerships.pubkey} = ${person} and ${ownerships.uploadedAt} > '-infinity'`;
}

/** Where ownerships that have just ended stood in their owners' lists, so that a cursor outlives its blob. */
export const endedOwnerships = sepal.table(
  "ended_ownerships",
  {
    sha256: sha256().notNull(),
    pubkey: pubkey().notNull(),
    uploadedAt: instant().notNull(),
    endedAt: instant().notNull().defaultNow(),
  },
  (table) => [
    primaryKey({ columns: [table.sha256, table.pubkey] }),
    index("ended_ownerships_by_time").on(table.endedAt),
  ],
);

/** Thumbnails and other sizes. They have no owner, and are live while their source has one. */
export const variants = sepal.table(
  "variants",
  {
    source: sha256()
      .notNull()
      .references(() => blobs.sha256),
    recipe: text().notNull(),
    result: sha256()
      .notNull()
      .references(() => blobs.sha256, { onDelete: "cascade" }),
    /** What it was made from: the source, or another of its variants. */
    parent: sha256().notNull(),
    madeAt: instant().notNull().defaultNow(),
  },
  (table) => [
    primaryKey({ columns: [table.source, table.recipe] }),
    index("variants_by_result").on(table.result),
    index("variants_by_parent").on(table.parent),
  ],
);

/** What optimising made of a file. The original is only a hash; the result is owned in its own right. */
export const optimisations = sepal.table(
  "optimisations",
  {
    original: sha256().notNull(),
    recipe: text().notNull(),
    result: sha256().notNull(),
    madeAt: instant().notNull().defaultNow(),
  },
  (table) => [
    primaryKey({ columns: [table.original, table.recipe, table.result] }),
    index("optimisations_by_result").on(table.result),
  ],
);

export const accounts = sepal.table(
  "accounts",
  {
    pubkey: pubkey().primaryKey(),
    /** The sizes of the blobs that the account owns, summed. */
    used: bytes().notNull().default(0),
    files: integer().notNull().default(0),
    /** Null for the server's default, and -1 for no limit. */
    quota: bytes(),
    status: text({ enum: ["allowed", "banned"] }),
    /** Why it has its status. */
    reason: text(),
  },
  (table) => [
    index("accounts_by_use").on(table.used, table.pubkey),
    index("accounts_by_status").on(table.status, table.pubkey).where(sql`${table.status} is not null`),
  ],
);

/** Each day's changes. Their sums are the totals, so reading those never means counting blobs. */
export const dailyTotals = sepal.table("daily_totals", {
  day: date().primaryKey(),
  uploads: integer().notNull(),
  ownerships: integer().notNull().default(0),
  blobs: integer().notNull(),
  bytes: bytes().notNull(),
});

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

/** What owned images and videos' posters look like. One that is too plain has no row, and a reported one's outlives its blob. */
export const pictures = sepal.table(
  "pictures",
  {
    sha256: sha256().primaryKey(),
    hashes: pdqHashes(),
    /** The pieces of the first hash, by which near ones are found. */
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
    hash: customType<{ data: string }>({ dataType: () => 'text COLLATE "C"' })().notNull(),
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

/** Which of an admin's follow lists `follows` holds. */
export const followLists = sepal.table("follow_lists", {
  admin: pubkey().primaryKey(),
  createdAt: bigint({ mode: "number" }).notNull(),
  eventId: text().notNull(),
});

export const follows = sepal.table(
  "follows",
  { pubkey: pubkey().notNull(), admin: pubkey().notNull() },
  (table) => [primaryKey({ columns: [table.pubkey, table.admin] })],
);

/** One upload's background transcode. The row stays for a while afterwards, to answer its processing URL. */
export const transcodes = sepal.table(
  "transcodes",
  {
    id: uuid().primaryKey().defaultRandom(),
    pubkey: pubkey().notNull(),
    original: sha256().notNull(),
    /** The cleaned copy, which plays meanwhile. */
    source: sha256().notNull(),
    percentage: integer().notNull().default(1),
    /** Counts up each time that a node takes the job, and so tells a node whether the job is still its own. */
    attempt: integer().notNull().default(0),
    /** When a node may take it. A node at work keeps this ahead; it is null once the job is over. */
    runAfter: instant().defaultNow(),
    createdAt: instant().notNull().defaultNow(),
  },
  (table) => [
    index("transcodes_to_run").on(table.runAfter).where(sql`${table.runAfter} is not null`),
    index("transcodes_by_age").on(table.createdAt),
  ],
);

/** Uploads in parts that are not yet published. The parts in the store are garbage unless their upload has a row here. */
export const unfinishedUploads = sepal.table(
  "unfinished_uploads",
  {
    id: uuid().primaryKey().defaultRandom(),
    pubkey: pubkey().notNull(),
    sha256: sha256().notNull(),
    /** The whole file's. It counts against the quota. */
    size: bytes().notNull(),
    /** The subscriber that began it. */
    address: text(),
    /** What its parts cover. They never overlap. */
    ranges: byteRanges().notNull().default("{}"),
    /** Their sizes summed, and their number. Both count against the server's total size. */
    held: bytes().notNull().default(0),
    parts: integer().notNull().default(0),
    /** Some of its bytes were sent to be optimised, and so are never published as they are. */
    mustBeCleaned: boolean().notNull().default(false),
    /** When it last gained bytes, or was being finished. */
    touchedAt: instant().notNull().defaultNow(),
    /** Who is joining and publishing it. Another request may take over once that has lapsed. */
    lease: uuid(),
    leasedUntil: instant(),
  },
  (table) => [unique("unfinished_uploads_by_sender").on(table.pubkey, table.sha256)],
);

export const uploadParts = sepal.table(
  "upload_parts",
  {
    upload: uuid()
      .notNull()
      .references(() => unfinishedUploads.id, { onDelete: "cascade" }),
    start: bytes().notNull(),
    /** Its name in the store. */
    name: uuid().notNull(),
  },
  (table) => [primaryKey({ columns: [table.upload, table.start] })],
);

/** How recent uploads in parts have ended, for senders who were cut off before they heard. */
export const uploadOutcomes = sepal.table(
  "upload_outcomes",
  {
    pubkey: pubkey().notNull(),
    sha256: sha256().notNull(),
    /** What was asked for. */
    optimise: text({ enum: ["always", "if-media", "never"] }).notNull(),
    /** Either the blob that was published, or the refusal and its message. */
    result: sha256(),
    refusal: text().$type<RefusalCode>(),
    message: text(),
    endedAt: instant().notNull().defaultNow(),
  },
  (table) => [primaryKey({ columns: [table.pubkey, table.sha256] })],
);

const paymentHash = customType<{ data: string }>({ dataType: () => 'text COLLATE "C"' });

/** What is sold, and to whom. An invoice hands it on to its purchase. */
const sale = () => ({
  paymentHash: paymentHash().primaryKey(),
  pubkey: pubkey().notNull(),
  msats: bigint({ mode: "number" }).notNull(),
  bytes: bytes().notNull(),
  seconds: bigint({ mode: "number" }).notNull(),
  /** How much of the free quota was in use. The server keeps room for the buyer from there up. */
  base: bytes().notNull(),
  /** It begins when the buyer's space would next shrink, and not at once. */
  isRenewal: boolean().notNull().default(false),
});

/** Those that are not known to be paid. */
export const invoices = sepal.table(
  "invoices",
  {
    ...sale(),
    /** BOLT 11. */
    text: text().notNull(),
    /** Where a Lightning address's service says whether it has been paid. */
    verifyUrl: text(),
    /** The subscriber that asked for it. */
    address: text(),
    /** How much of the server's total size it keeps from other buyers, and until when. */
    held: bytes().notNull(),
    heldUntil: instant().notNull(),
    createdAt: instant().notNull().defaultNow(),
    expiresAt: instant().notNull(),
    /** When the wallet should next be asked. It is null once the wallet has said that it expired unpaid. */
    checkAfter: instant().defaultNow(),
  },
  (table) => [
    index("invoices_by_expiry").on(table.expiresAt),
    index("invoices_to_check").on(table.checkAfter).where(sql`${table.checkAfter} is not null`),
  ],
);

/** Every payment, for good. Its hash is the key, so it counts once however it became known. */
export const purchases = sepal.table(
  "purchases",
  {
    ...sale(),
    via: text({ enum: ["invoice", "zap"] }).notNull(),
    paidAt: instant().notNull().defaultNow(),
    /** Both are null while a zap waits for room. */
    startsAt: instant(),
    endsAt: instant(),
  },
  (table) => [
    index("purchases_by_buyer").on(table.pubkey, table.endsAt),
    index("purchases_by_end").on(table.endsAt),
    index("purchases_by_time").on(table.paidAt, table.paymentHash),
  ],
);

/** How far each relay's zap receipts for a key have been dealt with. */
export const zapCursors = sepal.table(
  "zap_cursors",
  {
    relay: text().notNull(),
    recipient: pubkey().notNull(),
    readTo: instant().notNull(),
    /** When a node may read it again. */
    readAfter: instant().notNull(),
  },
  (table) => [primaryKey({ columns: [table.relay, table.recipient] })],
);

/** Up to when a pull of a person's media has read one relay, or one server's list. */
export const pullCursors = sepal.table(
  "pull_cursors",
  { pubkey: pubkey().notNull(), source: text().notNull(), readTo: instant().notNull() },
  (table) => [primaryKey({ columns: [table.pubkey, table.source] })],
);

/** What the next pull must know of a cited file: that it is still missing, or what a URL with no hash turned out to be. */
export const pulledFiles = sepal.table(
  "pulled_files",
  {
    pubkey: pubkey().notNull(),
    /** The file's hash, or else the hash of its URL. */
    key: sha256().notNull(),
    /** Null for one that is missing, or is no media. */
    result: sha256(),
    /** A URL that is cited after this is asked again, since some hosts keep each new avatar at the same one. */
    fetchedAt: instant(),
    /** While it is to be tried again: how it was cited, as JSON, and when it first failed. */
    reference: text(),
    missingSince: instant(),
  },
  (table) => [primaryKey({ columns: [table.pubkey, table.key] })],
);
