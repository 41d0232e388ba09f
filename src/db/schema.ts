import { sql } from "drizzle-orm";
import {
  bigint,
  boolean,
  customType,
  index,
  integer,
  pgSchema,
  primaryKey,
  text,
  timestamp,
  uuid,
} from "drizzle-orm/pg-core";
import type { Pubkey, Sha256 } from "../base/ids.ts";

export const sepal = pgSchema("sepal");

// Byte order makes hex compare quickly, and the same on every server whatever its locale.
const sha256 = customType<{ data: Sha256 }>({ dataType: () => 'text COLLATE "C"' });
const pubkey = customType<{ data: Pubkey }>({ dataType: () => 'text COLLATE "C"' });
const bytes = () => bigint({ mode: "number" });
const instant = () => timestamp({ withTimezone: true });

/** The one row that describes this catalogue. */
export const instance = sepal.table("instance", {
  only: boolean().primaryKey().default(true),
  /** The store holds the same id, which shows that the two belong together. */
  id: uuid().notNull().defaultRandom(),
});

export const blobs = sepal.table(
  "blobs",
  {
    sha256: sha256().primaryKey(),
    size: bytes().notNull(),
    type: text().notNull(),
    /** Only `stored` vouches for the bytes. In the other states the store may or may not have them. */
    state: text({ enum: ["pending", "stored", "deleting"] })
      .notNull()
      .default("pending"),
    /** One id for each upload that has claimed the row and not finished, or for the collector at work on it. */
    leases: uuid().array().notNull().default([]),
    /** When the collector should next look at the row. Claims push it back; it is null while all is settled. */
    collectAfter: instant(),
  },
  (table) => [index("blobs_to_collect").on(table.collectAfter).where(sql`${table.collectAfter} is not null`)],
);

/** One person's claim on a blob, with the facts that are theirs alone. */
export const ownerships = sepal.table(
  "ownerships",
  {
    sha256: sha256()
      .notNull()
      .references(() => blobs.sha256),
    pubkey: pubkey().notNull(),
    uploadedAt: instant().notNull().defaultNow(),
  },
  (table) => [
    primaryKey({ columns: [table.sha256, table.pubkey] }),
    index("ownerships_by_owner").on(table.pubkey, table.uploadedAt, table.sha256),
  ],
);

export const accounts = sepal.table("accounts", {
  pubkey: pubkey().primaryKey(),
  /** The sizes of the blobs that the account owns, summed. */
  used: bytes().notNull().default(0),
  files: integer().notNull().default(0),
});
