CREATE TABLE "sepal"."erasures" (
	"pubkey" text COLLATE "C" PRIMARY KEY NOT NULL,
	"erased_at" timestamp with time zone NOT NULL
);
--> statement-breakpoint
CREATE TABLE "sepal"."hidden_blobs" (
	"sha256" text COLLATE "C" NOT NULL,
	"named" text COLLATE "C" NOT NULL,
	"hidden_for" text COLLATE "C",
	"reason" text,
	"hidden_at" timestamp with time zone DEFAULT now() NOT NULL,
	CONSTRAINT "hidden_blobs_sha256_named_pk" PRIMARY KEY("sha256","named")
);
--> statement-breakpoint
CREATE TABLE "sepal"."withheld_uploads" (
	"sha256" text COLLATE "C" NOT NULL,
	"pubkey" text COLLATE "C" NOT NULL,
	"uploaded_at" timestamp with time zone NOT NULL,
	"original" text COLLATE "C",
	"name" text,
	"alt" text,
	"caption" text,
	"content_warning" text,
	CONSTRAINT "withheld_uploads_sha256_pubkey_pk" PRIMARY KEY("sha256","pubkey")
);
--> statement-breakpoint
CREATE TABLE "sepal"."alerts" (
	"kind" text PRIMARY KEY NOT NULL,
	"line" text,
	"level" double precision NOT NULL,
	"raised_at" timestamp with time zone DEFAULT now() NOT NULL,
	"seen_at" timestamp with time zone DEFAULT now() NOT NULL,
	"sent_at" timestamp with time zone DEFAULT '1970-01-01T00:00:00.000Z' NOT NULL
);
--> statement-breakpoint
CREATE TABLE "sepal"."deliveries" (
	"service" text PRIMARY KEY NOT NULL,
	"try_after" timestamp with time zone NOT NULL,
	"failures" integer DEFAULT 0 NOT NULL,
	"sent_at" timestamp with time zone
);
--> statement-breakpoint
CREATE TABLE "sepal"."purges" (
	"sha256" text COLLATE "C" PRIMARY KEY NOT NULL,
	"is_urgent" boolean NOT NULL,
	"queued_at" timestamp with time zone NOT NULL
);
--> statement-breakpoint
ALTER TABLE "sepal"."instance" ADD COLUMN "secret" uuid DEFAULT gen_random_uuid() NOT NULL;--> statement-breakpoint
ALTER TABLE "sepal"."audit_log" ADD COLUMN "owners" jsonb;--> statement-breakpoint
CREATE INDEX "hidden_blobs_by_name" ON "sepal"."hidden_blobs" USING btree ("named");--> statement-breakpoint
CREATE INDEX "hidden_blobs_by_key" ON "sepal"."hidden_blobs" USING btree ("hidden_for") WHERE "sepal"."hidden_blobs"."hidden_for" is not null;--> statement-breakpoint
CREATE INDEX "hidden_blobs_by_time" ON "sepal"."hidden_blobs" USING btree ("hidden_at","sha256") WHERE "sepal"."hidden_blobs"."hidden_at" > '-infinity';--> statement-breakpoint
CREATE INDEX "withheld_uploads_by_owner" ON "sepal"."withheld_uploads" USING btree ("pubkey");--> statement-breakpoint
CREATE INDEX "purges_in_turn" ON "sepal"."purges" USING btree ("is_urgent","queued_at");--> statement-breakpoint
CREATE INDEX "blobs_damaged" ON "sepal"."blobs" USING btree ("sha256") WHERE "sepal"."blobs"."is_damaged";--> statement-breakpoint
CREATE INDEX "reports_by_reporter" ON "sepal"."reports" USING btree ("reporter");