CREATE TABLE "sepal"."deletions" (
	"pubkey" text COLLATE "C" NOT NULL,
	"sha256" text COLLATE "C" NOT NULL,
	"scope" text NOT NULL,
	"deleted_at" timestamp with time zone NOT NULL,
	CONSTRAINT "deletions_pubkey_sha256_scope_pk" PRIMARY KEY("pubkey","sha256","scope")
);
--> statement-breakpoint
CREATE INDEX "deletions_by_time" ON "sepal"."deletions" USING btree ("deleted_at");