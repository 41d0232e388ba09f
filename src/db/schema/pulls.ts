import { primaryKey, text } from "drizzle-orm/pg-core";
import { instant, pubkey, sepal, sha256 } from "./columns.ts";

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
