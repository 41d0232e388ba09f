-- Stored videos were known by their opening alone, and are hashed again in the background. Bans stay as they are.
INSERT INTO "sepal"."pictures" (sha256, hash_after)
SELECT sha256, now() FROM "sepal"."blobs" b
WHERE type ~ '^video/' AND EXISTS (SELECT FROM "sepal"."ownerships" o WHERE o.sha256 = b.sha256)
ON CONFLICT (sha256) DO UPDATE SET hashes = NULL, keys = NULL, hash_after = now();
