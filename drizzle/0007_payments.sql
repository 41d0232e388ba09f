CREATE TABLE "sepal"."invoices" (
	"payment_hash" text COLLATE "C" PRIMARY KEY NOT NULL,
	"pubkey" text COLLATE "C" NOT NULL,
	"msats" bigint NOT NULL,
	"bytes" bigint NOT NULL,
	"seconds" bigint NOT NULL,
	"base" bigint NOT NULL,
	"is_renewal" boolean DEFAULT false NOT NULL,
	"text" text NOT NULL,
	"verify_url" text,
	"address" text,
	"held" bigint NOT NULL,
	"held_until" timestamp with time zone NOT NULL,
	"created_at" timestamp with time zone DEFAULT now() NOT NULL,
	"expires_at" timestamp with time zone NOT NULL,
	"check_after" timestamp with time zone DEFAULT now()
);
--> statement-breakpoint
CREATE TABLE "sepal"."purchases" (
	"payment_hash" text COLLATE "C" PRIMARY KEY NOT NULL,
	"pubkey" text COLLATE "C" NOT NULL,
	"msats" bigint NOT NULL,
	"bytes" bigint NOT NULL,
	"seconds" bigint NOT NULL,
	"base" bigint NOT NULL,
	"is_renewal" boolean DEFAULT false NOT NULL,
	"via" text NOT NULL,
	"paid_at" timestamp with time zone DEFAULT now() NOT NULL,
	"starts_at" timestamp with time zone,
	"ends_at" timestamp with time zone
);
--> statement-breakpoint
CREATE TABLE "sepal"."zap_cursors" (
	"relay" text NOT NULL,
	"recipient" text COLLATE "C" NOT NULL,
	"read_to" timestamp with time zone NOT NULL,
	"read_after" timestamp with time zone NOT NULL,
	CONSTRAINT "zap_cursors_relay_recipient_pk" PRIMARY KEY("relay","recipient")
);
--> statement-breakpoint
CREATE INDEX "invoices_by_expiry" ON "sepal"."invoices" USING btree ("expires_at");--> statement-breakpoint
CREATE INDEX "invoices_to_check" ON "sepal"."invoices" USING btree ("check_after") WHERE "sepal"."invoices"."check_after" is not null;--> statement-breakpoint
CREATE INDEX "purchases_by_buyer" ON "sepal"."purchases" USING btree ("pubkey","ends_at");--> statement-breakpoint
CREATE INDEX "purchases_by_end" ON "sepal"."purchases" USING btree ("ends_at");--> statement-breakpoint
CREATE INDEX "purchases_by_time" ON "sepal"."purchases" USING btree ("paid_at","payment_hash");