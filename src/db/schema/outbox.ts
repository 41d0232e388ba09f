import { boolean, doublePrecision, index, integer, text } from "drizzle-orm/pg-core";
import { instant, sepal, sha256 } from "./columns.ts";

/** Blobs that are no longer served, and that the CDN has yet to be told of. */
export const purges = sepal.table(
  "purges",
  {
    sha256: sha256().primaryKey(),
    /** Taken down or hidden. These go first. */
    isUrgent: boolean().notNull(),
    queuedAt: instant().notNull(),
  },
  (table) => [index("purges_in_turn").on(table.isUrgent, table.queuedAt)],
);

/** One row for each kind of trouble that there has been. */
export const alerts = sepal.table("alerts", {
  kind: text().primaryKey(),
  /** What is still to be sent, if anything is. */
  line: text(),
  /** How bad or how new it was when it was last raised. */
  level: doublePrecision().notNull(),
  raisedAt: instant().notNull().defaultNow(),
  seenAt: instant().notNull().defaultNow(),
  sentAt: instant().notNull().default(new Date(0)),
});

/** How calls to each of the two services are going. */
export const deliveries = sepal.table("deliveries", {
  service: text({ enum: ["alerts", "purges"] }).primaryKey(),
  /** A node that is making a call keeps this ahead, and so does a failure. */
  tryAfter: instant().notNull(),
  /** In a row. */
  failures: integer().notNull().default(0),
  sentAt: instant(),
});
