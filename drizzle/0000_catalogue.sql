CREATE SCHEMA IF NOT EXISTS "sepal";
--> statement-breakpoint
CREATE TABLE "sepal"."accounts" (
	"pubkey" text COLLATE "C" PRIMARY KEY NOT NULL,
	"used" bigint DEFAULT 0 NOT NULL,
	"files" integer DEFAULT 0 NOT NULL
);
--> statement-breakpoint
CREATE TABLE "sepal"."blobs" (
	"sha256" text COLLATE "C" PRIMARY KEY NOT NULL,
	"size" bigint NOT NULL,
	"type" text NOT NULL,
	"state" text DEFAULT 'pending' NOT NULL,
	"leases" uuid[] DEFAULT '{}' NOT NULL,
	"collect_after" timestamp with time zone
);
--> statement-breakpoint
CREATE TABLE "sepal"."instance" (
	"only" boolean PRIMARY KEY DEFAULT true NOT NULL,
	"id" uuid DEFAULT gen_random_uuid() NOT NULL
);
--> statement-breakpoint
CREATE TABLE "sepal"."ownerships" (
	"sha256" text COLLATE "C" NOT NULL,
	"pubkey" text COLLATE "C" NOT NULL,
	"uploaded_at" timestamp with time zone DEFAULT now() NOT NULL,
	CONSTRAINT "ownerships_sha256_pubkey_pk" PRIMARY KEY("sha256","pubkey")
);
--> statement-breakpoint
ALTER TABLE "sepal"."ownerships" ADD CONSTRAINT "ownerships_sha256_blobs_sha256_fk" FOREIGN KEY ("sha256") REFERENCES "sepal"."blobs"("sha256") ON DELETE no action ON UPDATE no action;--> statement-breakpoint
CREATE INDEX "blobs_to_collect" ON "sepal"."blobs" USING btree ("collect_after") WHERE "sepal"."blobs"."collect_after" is not null;--> statement-breakpoint
CREATE INDEX "ownerships_by_owner" ON "sepal"."ownerships" USING btree ("pubkey","uploaded_at","sha256");