CREATE TABLE "sepal"."report_events" (
	"id" text PRIMARY KEY NOT NULL,
	"content" text NOT NULL,
	"event" text NOT NULL,
	"size" integer NOT NULL
);
--> statement-breakpoint
ALTER TABLE "sepal"."daily_totals" ADD COLUMN "ownerships" integer DEFAULT 0 NOT NULL;--> statement-breakpoint
ALTER TABLE "sepal"."instance" ADD COLUMN "retention" text DEFAULT '' NOT NULL;--> statement-breakpoint
ALTER TABLE "sepal"."instance" ADD COLUMN "retention_changed_at" timestamp with time zone;--> statement-breakpoint
ALTER TABLE "sepal"."instance" ADD COLUMN "retention_spares_until" timestamp with time zone;--> statement-breakpoint
ALTER TABLE "sepal"."reports" ADD COLUMN "event_id" text;--> statement-breakpoint
ALTER TABLE "sepal"."reports" ADD COLUMN "address" text;--> statement-breakpoint
ALTER TABLE "sepal"."reports" ADD COLUMN "review_after" timestamp with time zone;--> statement-breakpoint
-- A pattern finds each event's id, since Postgres will not parse JSON that holds a NUL.
UPDATE "sepal"."reports" SET "event_id" = substring("event" from '"id":"([0-9a-f]{64})"'), "review_after" = now() + interval '30 days';--> statement-breakpoint
INSERT INTO "sepal"."report_events" ("id", "content", "event", "size")
SELECT DISTINCT ON ("event_id") "event_id", left("content", 1000), "event", greatest(octet_length("event"), 4096)
FROM "sepal"."reports" WHERE "event_id" IS NOT NULL ORDER BY "event_id";--> statement-breakpoint
ALTER TABLE "sepal"."reports" DROP COLUMN "content";--> statement-breakpoint
ALTER TABLE "sepal"."reports" DROP COLUMN "event";--> statement-breakpoint
-- Only writing the table afresh gives the room of those columns back to the disk.
CLUSTER "sepal"."reports" USING "reports_sha256_reporter_pk";--> statement-breakpoint
DELETE FROM "sepal"."accounts" WHERE "files" = 0 AND "quota" IS NULL AND "status" IS NULL;--> statement-breakpoint
UPDATE "sepal"."daily_totals" SET "ownerships" = (SELECT count(*) FROM "sepal"."ownerships")
WHERE "day" = (SELECT max("day") FROM "sepal"."daily_totals");--> statement-breakpoint
ALTER TABLE "sepal"."reports" ADD CONSTRAINT "reports_event_id_report_events_id_fk" FOREIGN KEY ("event_id") REFERENCES "sepal"."report_events"("id") ON DELETE no action ON UPDATE no action;--> statement-breakpoint
CREATE INDEX "reports_by_event" ON "sepal"."reports" USING btree ("event_id") WHERE "sepal"."reports"."event_id" is not null;--> statement-breakpoint
CREATE INDEX "reports_by_address" ON "sepal"."reports" USING btree ("address") WHERE "sepal"."reports"."address" is not null;--> statement-breakpoint
CREATE INDEX "reports_to_review" ON "sepal"."reports" USING btree ("review_after") WHERE "sepal"."reports"."review_after" is not null;
