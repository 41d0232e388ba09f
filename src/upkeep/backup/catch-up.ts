import { and, eq, isNull, type SQL, sql } from "drizzle-orm";
import { batchesOf } from "../../base/each.ts";
import { hashesOf, type Sha256 } from "../../base/ids.ts";
import type { ProgressListener } from "../../base/progress.ts";
import { expire } from "../../blobs/remove/expiry.ts";
import { endOwnerships } from "../../blobs/remove/release.ts";
import { applyRetention } from "../../blobs/remove/retention.ts";
import { dropEveryLink } from "../../blobs/remove/unlink-variants.ts";
import type { Catalogue } from "../../db/catalogue.ts";
import { array } from "../../db/fragments.ts";
import { erasures, instance } from "../../db/schema.ts";
import type { Write } from "../../db/write.ts";
import { forgetHidden, recordUploads } from "../../moderation/hiding.ts";
import { closeReports } from "../../moderation/report-queue.ts";
import { describeRetention } from "../../policy/retention.ts";
import type { RetentionRule } from "../../settings/rules.ts";
import type { Spool } from "../../store/spool.ts";
import { erase } from "../personal-data/erase.ts";
import type { Backup } from "./backup.ts";
import { ERASURES, type ErasureRow } from "./erased.ts";
import { fileOf, type Snapshot } from "./snapshot.ts";

// What a restored catalogue must learn of the time since its snapshot.

const ROWS_AT_ONCE = 1000;

interface Source {
  catalogue: Catalogue;
  backup: Backup;
  spool: Spool;
}

/** Takes down, hides and erases as the newest of the `later` snapshots has it. It gives the number of uploads that this ends. */
export async function catchUp(
  source: Source,
  later: Snapshot[],
  listener: ProgressListener,
): Promise<number> {
  const { catalogue } = source;
  async function* newest(table: string, what: string): AsyncIterable<string[]> {
    for (const snapshot of later.filter(({ tables }) => tables.includes(table)).toReversed()) {
      const found = await source.backup.tryToFetch(snapshot, table, source.spool);
      if (typeof found === "string") {
        listener.onProblem(`${found} ${fileOf(snapshot, table)}: the ${what} that only it has are not known`);
        continue;
      }
      await using list = found;
      return yield* batchesOf(list.lines(), ROWS_AT_ONCE);
    }
  }

  let ended = 0;
  for await (const lines of newest("hash_bans", "takedowns"))
    ended += await catalogue.writeAlone((write) => ban(write, lines));
  for await (const lines of newest("hidden_blobs", "hidden files"))
    await catalogue.writeAlone((write) => hide(write, lines));
  for await (const lines of newest("withheld_uploads", "hidden files")) {
    const absent = await catalogue.db.execute<{ sha256: Sha256 }>(sql`
      select distinct sha256 from ${rowsOf(sql`sepal.withheld_uploads`, lines)} w
      where not exists (select from sepal.blobs where sha256 = w.sha256)`);
    for (const { sha256 } of absent)
      listener.onProblem(
        `left out ${sha256}, which is hidden and newer than this snapshot: export it from the old server`,
      );
  }
  for await (const lines of newest(ERASURES, "erasures")) {
    for (const { pubkey, erased_at } of lines.map((line): ErasureRow => JSON.parse(line))) {
      const isKnown = sql`pubkey = ${pubkey} and erased_at = ${erased_at}::text::timestamptz`;
      if ((await catalogue.db.$count(erasures, isKnown)) === 0)
        ended += await erase(catalogue, pubkey, erased_at);
    }
  }
  return ended;
}

function rowsOf(table: SQL, lines: string[]): SQL {
  return sql`json_populate_recordset(null::${table}, ${`[${lines.join()}]`}::text::json)`;
}

async function hide(write: Write, lines: string[]): Promise<void> {
  const added = await write.tx.execute<{ sha256: Sha256 }>(sql`
    insert into sepal.hidden_blobs select * from ${rowsOf(sql`sepal.hidden_blobs`, lines)} on conflict do nothing returning sha256`);
  await write.run(recordUploads(hashesOf(added)));
}

async function ban(write: Write, lines: string[]): Promise<number> {
  const added = await write.tx.execute<{ sha256: Sha256 }>(sql`
    insert into sepal.hash_bans (sha256, takedown, reason, picture, needs_search)
    select sha256, takedown, reason, picture, picture is not null
    from ${rowsOf(sql`sepal.hash_bans`, lines)}
    on conflict do nothing returning sha256`);
  const hashes = hashesOf(added);
  if (hashes.length === 0) return 0;
  // A copy that had been deleted by the time of the takedown was not banned with its original.
  const banned = array(hashes, "text");
  const copies = sql`array(select result from sepal.optimisations where original = any(${banned}))`;
  const ended = await endOwnerships(
    write,
    sql`ownerships.sha256 = any(${banned}) or (ownerships.sha256 = any(${copies}) and ownerships.original = any(${banned}))`,
  );
  await forgetHidden(write, hashes);
  await dropEveryLink(write, hashes);
  await closeReports(write.tx, hashes);
  return ended.length;
}

/** Ends the ownerships that a server would end as soon as it started. New rules would first get their time of grace. */
export async function endWhatHasExpired(catalogue: Catalogue, rules: RetentionRule[]): Promise<void> {
  while (await expire(catalogue));
  const areInForce = and(
    eq(instance.retention, describeRetention(rules)),
    isNull(instance.retentionChangedAt),
  );
  if ((await catalogue.db.$count(instance, areInForce)) === 0) return;
  const round = applyRetention(catalogue, rules);
  while (await round());
}
