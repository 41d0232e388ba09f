import { boolean, customType, integer, primaryKey, text, unique, uuid } from "drizzle-orm/pg-core";
import type { RefusalCode } from "../../base/errors.ts";
import { bytes, instant, pubkey, sepal, sha256 } from "./columns.ts";

/** As Postgres writes it: `{[0,10),[20,30)}`. */
const byteRanges = customType<{ data: string }>({ dataType: () => "int8multirange" });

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
