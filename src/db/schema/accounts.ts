import { sql } from "drizzle-orm";
import { bigint, index, integer, primaryKey, text } from "drizzle-orm/pg-core";
import { bytes, instant, pubkey, sepal } from "./columns.ts";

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

/** Keys that have been erased, so that no backup from before brings them back. */
export const erasures = sepal.table("erasures", {
  pubkey: pubkey().primaryKey(),
  erasedAt: instant().notNull(),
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
