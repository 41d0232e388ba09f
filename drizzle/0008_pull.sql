CREATE TABLE "sepal"."pull_cursors" (
	"pubkey" text COLLATE "C" NOT NULL,
	"source" text NOT NULL,
	"read_to" timestamp with time zone NOT NULL,
	CONSTRAINT "pull_cursors_pubkey_source_pk" PRIMARY KEY("pubkey","source")
);
--> statement-breakpoint
CREATE TABLE "sepal"."pulled_files" (
	"pubkey" text COLLATE "C" NOT NULL,
	"key" text COLLATE "C" NOT NULL,
	"result" text COLLATE "C",
	"fetched_at" timestamp with time zone,
	"reference" text,
	"missing_since" timestamp with time zone,
	CONSTRAINT "pulled_files_pubkey_key_pk" PRIMARY KEY("pubkey","key")
);
