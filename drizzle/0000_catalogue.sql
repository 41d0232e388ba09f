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
	"width" integer,
	"height" integer,
	"blurhash" text,
	"thumbhash" text,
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
CREATE TABLE "sepal"."optimisations" (
	"original" text COLLATE "C" NOT NULL,
	"recipe" text NOT NULL,
	"result" text COLLATE "C" NOT NULL,
	"made_at" timestamp with time zone DEFAULT now() NOT NULL,
	CONSTRAINT "optimisations_original_recipe_result_pk" PRIMARY KEY("original","recipe","result")
);
--> statement-breakpoint
CREATE TABLE "sepal"."ownerships" (
	"sha256" text COLLATE "C" NOT NULL,
	"pubkey" text COLLATE "C" NOT NULL,
	"uploaded_at" timestamp with time zone DEFAULT now() NOT NULL,
	"expires_at" timestamp with time zone,
	"original" text COLLATE "C",
	"name" text,
	"alt" text,
	"caption" text,
	"content_warning" text,
	CONSTRAINT "ownerships_sha256_pubkey_pk" PRIMARY KEY("sha256","pubkey")
);
--> statement-breakpoint
CREATE TABLE "sepal"."variants" (
	"source" text COLLATE "C" NOT NULL,
	"recipe" text NOT NULL,
	"result" text COLLATE "C" NOT NULL,
	CONSTRAINT "variants_source_recipe_pk" PRIMARY KEY("source","recipe")
);
--> statement-breakpoint
ALTER TABLE "sepal"."optimisations" ADD CONSTRAINT "optimisations_result_blobs_sha256_fk" FOREIGN KEY ("result") REFERENCES "sepal"."blobs"("sha256") ON DELETE cascade ON UPDATE no action;--> statement-breakpoint
ALTER TABLE "sepal"."ownerships" ADD CONSTRAINT "ownerships_sha256_blobs_sha256_fk" FOREIGN KEY ("sha256") REFERENCES "sepal"."blobs"("sha256") ON DELETE no action ON UPDATE no action;--> statement-breakpoint
ALTER TABLE "sepal"."variants" ADD CONSTRAINT "variants_source_blobs_sha256_fk" FOREIGN KEY ("source") REFERENCES "sepal"."blobs"("sha256") ON DELETE no action ON UPDATE no action;--> statement-breakpoint
ALTER TABLE "sepal"."variants" ADD CONSTRAINT "variants_result_blobs_sha256_fk" FOREIGN KEY ("result") REFERENCES "sepal"."blobs"("sha256") ON DELETE cascade ON UPDATE no action;--> statement-breakpoint
CREATE INDEX "blobs_to_collect" ON "sepal"."blobs" USING btree ("collect_after") WHERE "sepal"."blobs"."collect_after" is not null;--> statement-breakpoint
CREATE INDEX "optimisations_by_result" ON "sepal"."optimisations" USING btree ("result");--> statement-breakpoint
CREATE INDEX "ownerships_by_owner" ON "sepal"."ownerships" USING btree ("pubkey","uploaded_at","sha256");--> statement-breakpoint
CREATE INDEX "ownerships_to_expire" ON "sepal"."ownerships" USING btree ("expires_at") WHERE "sepal"."ownerships"."expires_at" is not null;--> statement-breakpoint
CREATE INDEX "variants_by_result" ON "sepal"."variants" USING btree ("result");