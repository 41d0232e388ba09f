import { type SQL, sql } from "drizzle-orm";
import { boolean, doublePrecision, index, integer, jsonb, primaryKey, text, uuid } from "drizzle-orm/pg-core";
import type { Pubkey } from "../../base/ids.ts";
import type { Label } from "../../protocol/media-type.ts";
import { binary, bytes, instant, pubkey, sepal, sha256 } from "./columns.ts";

export const blobs = sepal.table(
  "blobs",
  {
    sha256: sha256().primaryKey(),
    size: bytes().notNull(),
    type: text().notNull(),
    /** The extensions in the URLs that its owners were given, each with the type that it is served as. */
    labels: jsonb().$type<Label[]>().notNull().default([]),
    /** A CRC-32 for each block. A blob from an earlier release has none until it has been read whole. */
    checksums: binary(),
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
  (table) => [
    index("blobs_to_collect").on(table.collectAfter).where(sql`${table.collectAfter} is not null`),
    index("blobs_damaged").on(table.sha256).where(sql`${table.isDamaged}`),
  ],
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

/** What keys have deleted or cancelled lately, so that their earlier requests cannot publish it afterwards. */
export const deletions = sepal.table(
  "deletions",
  {
    pubkey: pubkey().notNull(),
    sha256: sha256().notNull(),
    /** Whether it means the blob with that hash, or whatever is optimised from that original. */
    scope: text({ enum: ["blob", "original"] }).notNull(),
    deletedAt: instant().notNull(),
  },
  (table) => [
    primaryKey({ columns: [table.pubkey, table.sha256, table.scope] }),
    index("deletions_by_time").on(table.deletedAt),
  ],
);

/** Thumbnails and other sizes. They have no owner, and are live while their source has one or is hidden. */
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
    /** Ordinary sizes have room of their own, which requests for odd ones cannot use up. */
    isOrdinary: boolean().notNull().default(false),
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
