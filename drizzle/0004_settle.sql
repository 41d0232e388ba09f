-- The last statement of a transaction that changes who owns what. src/db/ledger.ts has its arguments.
-- It is one call, so that the rows which everyone needs are never held while a node is waited for.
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
    IF account.used - charge.used > charge."usedWasAtMost" OR account.files - charge.files > charge."filesWereAtMost" THEN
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
    IF (SELECT sum(bytes) > change."bytesWereAtMost" OR sum(ownerships) > change."ownershipsWereAtMost" FROM sepal.daily_totals) THEN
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
