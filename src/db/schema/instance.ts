import { sql } from "drizzle-orm";
import { boolean, date, integer, jsonb, text, uuid } from "drizzle-orm/pg-core";
import { bytes, instant, sepal } from "./columns.ts";

/** The one row that describes this catalogue. */
export const instance = sepal.table("instance", {
  only: boolean().primaryKey().default(true),
  /** The store holds the same id, which shows that the two belong together. */
  id: uuid().notNull().defaultRandom(),
  /** It signs the links by which admins look at hidden blobs, and salts those of notices. */
  secret: uuid().notNull().defaultRandom(),
  name: text(),
  description: text(),
  icon: text(),
  /** A backup keeps this ahead while it runs, so that no bytes go from under its snapshot. */
  collectorRestsUntil: instant().notNull().defaultNow(),
  /** Until a restore has ended, nothing else may use the catalogue. */
  isRestoring: boolean().notNull().default(false),
  /** Each restore begins a new branch of the server's history. It knows the snapshots of earlier branches up to these times. */
  branch: text().notNull().default(""),
  knownBranches: jsonb().$type<Record<string, string>>().notNull().default({}),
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

/** How backing up to each place has gone. */
export const backups = sepal.table("backups", {
  location: text().primaryKey(),
  triedAt: instant().notNull(),
  /** The time of the last snapshot, and that of the last which left nothing out. */
  snapshotAt: instant(),
  succeededAt: instant(),
  /** What went wrong in the last run that has ended. */
  problem: text(),
});

/** Each day's changes. Their sums are the totals, so reading those never means counting blobs. */
export const dailyTotals = sepal.table("daily_totals", {
  day: date().primaryKey(),
  uploads: integer().notNull(),
  ownerships: integer().notNull().default(0),
  blobs: integer().notNull(),
  bytes: bytes().notNull(),
  /** A blob's size counts here once for each of its owners. */
  owned: bytes().notNull().default(0),
});
