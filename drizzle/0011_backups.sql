CREATE TABLE "sepal"."backups" (
	"location" text PRIMARY KEY NOT NULL,
	"tried_at" timestamp with time zone NOT NULL,
	"snapshot_at" timestamp with time zone,
	"succeeded_at" timestamp with time zone,
	"problem" text
);
--> statement-breakpoint
ALTER TABLE "sepal"."instance" ADD COLUMN "is_restoring" boolean DEFAULT false NOT NULL;--> statement-breakpoint
ALTER TABLE "sepal"."instance" ADD COLUMN "branch" text DEFAULT '' NOT NULL;--> statement-breakpoint
ALTER TABLE "sepal"."instance" ADD COLUMN "known_branches" jsonb DEFAULT '{}'::jsonb NOT NULL;--> statement-breakpoint
ALTER TABLE "sepal"."instance" DROP COLUMN "last_backup_at";