CREATE TABLE "sepal"."unfinished_uploads" (
	"id" uuid PRIMARY KEY DEFAULT gen_random_uuid() NOT NULL,
	"pubkey" text COLLATE "C" NOT NULL,
	"sha256" text COLLATE "C" NOT NULL,
	"size" bigint NOT NULL,
	"address" text,
	"ranges" "int8multirange" DEFAULT '{}' NOT NULL,
	"held" bigint DEFAULT 0 NOT NULL,
	"parts" integer DEFAULT 0 NOT NULL,
	"must_be_cleaned" boolean DEFAULT false NOT NULL,
	"touched_at" timestamp with time zone DEFAULT now() NOT NULL,
	"lease" uuid,
	"leased_until" timestamp with time zone,
	CONSTRAINT "unfinished_uploads_by_sender" UNIQUE("pubkey","sha256")
);
--> statement-breakpoint
CREATE TABLE "sepal"."upload_outcomes" (
	"pubkey" text COLLATE "C" NOT NULL,
	"sha256" text COLLATE "C" NOT NULL,
	"optimise" text NOT NULL,
	"result" text COLLATE "C",
	"refusal" text,
	"message" text,
	"ended_at" timestamp with time zone DEFAULT now() NOT NULL,
	CONSTRAINT "upload_outcomes_pubkey_sha256_pk" PRIMARY KEY("pubkey","sha256")
);
--> statement-breakpoint
CREATE TABLE "sepal"."upload_parts" (
	"upload" uuid NOT NULL,
	"start" bigint NOT NULL,
	"name" uuid NOT NULL,
	CONSTRAINT "upload_parts_upload_start_pk" PRIMARY KEY("upload","start")
);
--> statement-breakpoint
ALTER TABLE "sepal"."upload_parts" ADD CONSTRAINT "upload_parts_upload_unfinished_uploads_id_fk" FOREIGN KEY ("upload") REFERENCES "sepal"."unfinished_uploads"("id") ON DELETE cascade ON UPDATE no action;--> statement-breakpoint
-- As before, but unfinished uploads count: their whole size against a quota, and their parts against the total size.
CREATE OR REPLACE FUNCTION "sepal"."settle"(charges json, totals json) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  charge record;
  account sepal.accounts;
  change record;
BEGIN
  FOR charge IN
    SELECT * FROM json_to_recordset(charges)
      AS (pubkey text, used bigint, files integer, "usedWasAtMost" numeric, "filesWereAtMost" numeric)
    ORDER BY pubkey COLLATE "C"
  LOOP
    INSERT INTO sepal.accounts AS a (pubkey, used, files) VALUES (charge.pubkey, charge.used, charge.files)
    ON CONFLICT (pubkey) DO UPDATE SET used = a.used + excluded.used, files = a.files + excluded.files
    RETURNING * INTO account;
    -- A statement after the one that has locked the account, so it sees what others have set aside until then.
    IF account.used - charge.used + (SELECT coalesce(sum(size), 0) FROM sepal.unfinished_uploads WHERE pubkey = account.pubkey)
      > charge."usedWasAtMost" OR account.files - charge.files > charge."filesWereAtMost" THEN
      RAISE serialization_failure USING MESSAGE = 'another upload took the room in a quota; Sepal will judge this one again';
    END IF;
    -- Keys are endless, so one that owns nothing, and that no admin has dealt with, leaves no row.
    IF account.files = 0 AND account.quota IS NULL AND account.status IS NULL THEN
      DELETE FROM sepal.accounts WHERE pubkey = account.pubkey;
    END IF;
  END LOOP;

  SELECT * INTO change FROM json_to_record(totals) AS (
    uploads integer, ownerships integer, blobs integer, bytes bigint, "bytesWereAtMost" numeric, "ownershipsWereAtMost" numeric);
  IF coalesce(change."bytesWereAtMost", change."ownershipsWereAtMost") IS NOT NULL THEN
    -- LOCKS.totals. The day's row would not do, since there are two around midnight.
    PERFORM pg_advisory_xact_lock(x'5e9a1'::integer, 7);
    IF (
      SELECT sum(bytes) > change."bytesWereAtMost" OR sum(files) > change."ownershipsWereAtMost" FROM (
        SELECT bytes, ownerships AS files FROM sepal.daily_totals UNION ALL SELECT held, parts FROM sepal.unfinished_uploads) AS counted
    ) THEN
      RAISE serialization_failure USING MESSAGE = 'another upload took the room on the server; Sepal will judge this one again';
    END IF;
  END IF;
  IF (change.uploads, change.ownerships, change.blobs, change.bytes) <> (0, 0, 0, 0) THEN
    INSERT INTO sepal.daily_totals AS t (day, uploads, ownerships, blobs, bytes)
    VALUES ((now() AT TIME ZONE 'UTC')::date, change.uploads, change.ownerships, change.blobs, change.bytes)
    ON CONFLICT (day) DO UPDATE SET uploads = t.uploads + excluded.uploads, ownerships = t.ownerships + excluded.ownerships,
      blobs = t.blobs + excluded.blobs, bytes = t.bytes + excluded.bytes;
  END IF;
END
$$;
