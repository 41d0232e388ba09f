import type { TransactionSql } from "postgres";
import { batchesOf } from "../base/each.ts";

const ROWS_AT_ONCE = 2000;

/** Every table that holds data, those that others refer to first. It asks Postgres, so no table can be forgotten. */
export async function listTables(tx: TransactionSql): Promise<string[]> {
  const tables = await tx<{ relname: string }[]>`
    select relname from pg_class c
    where relnamespace = to_regnamespace('sepal') and relkind = 'r' and relname <> 'migrations'
    order by exists (select from pg_constraint where conrelid = c.oid and contype = 'f'), relname`;
  return tables.map(({ relname }) => relname);
}

/** These matter only to uploads that are under way, or to this server's own backups and alerts. */
export const NOT_BACKED_UP = [
  "unfinished_uploads",
  "upload_parts",
  "upload_outcomes",
  "deletions",
  "backups",
  "alerts",
  "deliveries",
];

/** A table as JSON lines. Postgres writes and reads the JSON, so no value is rounded on the way. */
export async function* dumpTable(tx: TransactionSql, table: string): AsyncIterable<string> {
  const query = tx<{ line: string }[]>`select to_json(t)::text as line from sepal.${tx(table)} t`;
  for await (const rows of query.cursor(ROWS_AT_ONCE)) yield rows.map(({ line }) => `${line}\n`).join("");
}

export async function loadTable(
  tx: TransactionSql,
  table: string,
  lines: AsyncIterable<string>,
): Promise<void> {
  for await (const rows of batchesOf(lines, ROWS_AT_ONCE)) {
    await tx`
      insert into sepal.${tx(table)} select * from json_populate_recordset(null::sepal.${tx(table)}, ${`[${rows.join()}]`}::text::json)`;
  }

  const counters = await tx<{ column_name: string }[]>`
    select column_name from information_schema.columns where table_schema = 'sepal' and table_name = ${table} and is_identity = 'YES'`;
  for (const { column_name: column } of counters) {
    await tx`select setval(pg_get_serial_sequence(${`sepal.${table}`}, ${column}), max(${tx(column)})) from sepal.${tx(table)}`;
  }
  await tx`analyze sepal.${tx(table)}`;
}

/** Whether a restore has begun to fill the catalogue and not ended. The catalogue may be of any version. */
export async function isBeingRestored(tx: TransactionSql): Promise<boolean> {
  if (!(await listTables(tx)).includes("instance")) return false;
  return (await tx`select from sepal.instance i where to_jsonb(i) @> '{"is_restoring": true}'`).length > 0;
}

/** Whether the catalogue holds nothing but what a server writes by merely starting. */
export async function isUnused(tx: TransactionSql): Promise<boolean> {
  const writtenAtStart = [
    "instance",
    "backups",
    "alerts",
    "deliveries",
    "follows",
    "follow_lists",
    "zap_cursors",
    "zap_claims",
  ];
  for (const table of await listTables(tx)) {
    if (!writtenAtStart.includes(table) && (await tx`select from sepal.${tx(table)} limit 1`).length > 0)
      return false;
  }
  return true;
}

export async function dropTables(tx: TransactionSql): Promise<void> {
  for (const table of [...(await listTables(tx)), "migrations"])
    await tx`drop table if exists sepal.${tx(table)} cascade`;
}
