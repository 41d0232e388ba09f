CREATE TABLE "sepal"."ended_ownerships" (
	"sha256" text COLLATE "C" NOT NULL,
	"pubkey" text COLLATE "C" NOT NULL,
	"uploaded_at" timestamp with time zone NOT NULL,
	"ended_at" timestamp with time zone DEFAULT now() NOT NULL,
	CONSTRAINT "ended_ownerships_sha256_pubkey_pk" PRIMARY KEY("sha256","pubkey")
);
--> statement-breakpoint
CREATE INDEX "ended_ownerships_by_time" ON "sepal"."ended_ownerships" USING btree ("ended_at");