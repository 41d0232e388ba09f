-- Existing rows all get the same time, so that none counts as older than another and no link changes.
ALTER TABLE "sepal"."blobs" ADD COLUMN "live_since" timestamp with time zone DEFAULT now() NOT NULL;--> statement-breakpoint
ALTER TABLE "sepal"."blobs" ADD COLUMN "is_shared" boolean DEFAULT false NOT NULL;--> statement-breakpoint
ALTER TABLE "sepal"."variants" ADD COLUMN "parent" text COLLATE "C";--> statement-breakpoint
ALTER TABLE "sepal"."variants" ADD COLUMN "made_at" timestamp with time zone DEFAULT now() NOT NULL;--> statement-breakpoint
UPDATE "sepal"."variants" SET "parent" = CASE WHEN "recipe" LIKE '%/%' THEN split_part("recipe", '/', 1) ELSE "source" END;--> statement-breakpoint
ALTER TABLE "sepal"."variants" ALTER COLUMN "parent" SET NOT NULL;--> statement-breakpoint
CREATE INDEX "variants_by_parent" ON "sepal"."variants" USING btree ("parent");--> statement-breakpoint
-- Two sources are related when one was optimised from the other, or both from the same original.
UPDATE "sepal"."blobs" SET "is_shared" = true WHERE "sha256" IN (
  SELECT v."result" FROM "sepal"."variants" v
  JOIN (SELECT "result", min("source") AS "source" FROM "sepal"."variants" GROUP BY 1 HAVING count(DISTINCT "parent") > 1) w
    ON w."result" = v."result" AND w."source" <> v."source"
  WHERE NOT (v."source" || array(SELECT "original" FROM "sepal"."optimisations" WHERE "result" = v."source"))
    && (w."source" || array(SELECT "original" FROM "sepal"."optimisations" WHERE "result" = w."source"))
);--> statement-breakpoint
-- Labels whose owners have left give way to the most specific type among those who remain.
UPDATE "sepal"."blobs" b SET "type" = (
  SELECT o."type" FROM "sepal"."ownerships" o WHERE o."sha256" = b."sha256"
  ORDER BY o."type" = 'application/octet-stream', split_part(o."type", ';', 1) = 'text/plain', o."uploaded_at" LIMIT 1
) WHERE EXISTS (SELECT FROM "sepal"."ownerships" o WHERE o."sha256" = b."sha256")
  AND NOT EXISTS (SELECT FROM "sepal"."ownerships" o WHERE o."sha256" = b."sha256" AND o."type" = b."type");
