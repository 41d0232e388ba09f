ALTER TABLE "sepal"."blobs" ADD COLUMN "labels" jsonb DEFAULT '[]'::jsonb NOT NULL;--> statement-breakpoint
ALTER TABLE "sepal"."blobs" ADD COLUMN "checksums" "bytea";--> statement-breakpoint
ALTER TABLE "sepal"."variants" ADD COLUMN "is_ordinary" boolean DEFAULT false NOT NULL;--> statement-breakpoint
-- Only these two types give way to a later upload's, so only their owners' URLs could change type.
UPDATE "sepal"."blobs" b SET "labels" = given.labels FROM (
	SELECT sha256, jsonb_agg(jsonb_build_array(extension, type)) AS labels FROM (
		SELECT *, row_number() OVER (PARTITION BY sha256 ORDER BY uploaded_at) AS place FROM (
			SELECT DISTINCT ON (sha256, lower(extension)) * FROM (
				SELECT sha256, type, uploaded_at, CASE WHEN type LIKE 'text/plain%' THEN 'txt'
					ELSE coalesce(substring(name FROM '.\.([A-Za-z0-9_]{1,16})$'), 'bin') END AS extension
				FROM "sepal"."ownerships" WHERE split_part(type, ';', 1) IN ('text/plain', 'application/octet-stream')
			) AS vague ORDER BY sha256, lower(extension), uploaded_at
		) AS firsts
	) AS numbered WHERE place <= 32 GROUP BY sha256
) AS given WHERE b.sha256 = given.sha256;
