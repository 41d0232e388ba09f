CREATE TABLE "sepal"."blocklist_entries" (
	"kind" text NOT NULL,
	"hash" text COLLATE "C" NOT NULL,
	"list" text NOT NULL,
	CONSTRAINT "blocklist_entries_kind_hash_list_pk" PRIMARY KEY("kind","hash","list")
);
--> statement-breakpoint
CREATE TABLE "sepal"."pictures" (
	"sha256" text COLLATE "C" PRIMARY KEY NOT NULL,
	"hashes" "bytea",
	"keys" integer[],
	"hash_after" timestamp with time zone
);
--> statement-breakpoint
ALTER TABLE "sepal"."hash_bans" ADD COLUMN "picture" "bytea";--> statement-breakpoint
ALTER TABLE "sepal"."hash_bans" ADD COLUMN "needs_search" boolean DEFAULT false NOT NULL;--> statement-breakpoint
ALTER TABLE "sepal"."instance" ADD COLUMN "takedowns_version" integer DEFAULT 0 NOT NULL;--> statement-breakpoint
ALTER TABLE "sepal"."instance" ADD COLUMN "blocklists_version" integer DEFAULT 0 NOT NULL;--> statement-breakpoint
ALTER TABLE "sepal"."reports" ADD COLUMN "source" text;--> statement-breakpoint
ALTER TABLE "sepal"."reports" ADD COLUMN "note" text;--> statement-breakpoint
CREATE INDEX "pictures_by_key" ON "sepal"."pictures" USING gin ("keys") WITH (fastupdate=false);--> statement-breakpoint
CREATE INDEX "pictures_to_hash" ON "sepal"."pictures" USING btree ("hash_after") WHERE "sepal"."pictures"."hash_after" is not null;--> statement-breakpoint
CREATE INDEX "hash_bans_of_pictures" ON "sepal"."hash_bans" USING btree ("sha256") WHERE "sepal"."hash_bans"."picture" is not null;--> statement-breakpoint
CREATE INDEX "hash_bans_to_search" ON "sepal"."hash_bans" USING btree ("takedown") WHERE "sepal"."hash_bans"."needs_search";--> statement-breakpoint
-- What is stored already gets its hashes in the background.
INSERT INTO "sepal"."pictures" (sha256, hash_after)
SELECT sha256, now() FROM "sepal"."blobs" b
WHERE type ~ '^(image|video)/' AND EXISTS (SELECT FROM "sepal"."ownerships" o WHERE o.sha256 = b.sha256);
