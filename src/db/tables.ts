import type { TransactionSql } from "postgres";

const ROWS_AT_ONCE = 2000;

/** Every table that holds data, those that others refer to first. It asks Postgres, so no table can be forgotten. */
export async function listTables(tx: TransactionSql): Promise<string[]> {
  const tables = await tx<{ relname: string }[]>`
    select relname from pg_class c
    where relnamespace = to_regnamespace('sepal') and relkind = 'r' and relname <> 'migrations'
    order by exists (select from pg_constraint where conrelid = c.oid and contype = 'f'), relname`;
  return tables.map(({ relname }) => relname);
}

/** These matter only to uploads that are under way, and so are not backed up. */
export const UNFINISHED_TABLES = ["unfinished_uploads", "upload_parts", "upload_outcomes", "deletions"];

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
  const rows: string[] = [];
  const insert = (): Promise<unknown> => tx`
    insert into sepal.${tx(table)} select * from json_populate_recordset(null::sepal.${tx(table)}, ${`[${rows.splice(0).join()}]`}::text::json)`;
  for await (const line of lines) if (rows.push(line) === ROWS_AT_ONCE) await insert();
  await insert();

  const counters = await tx<{ column_name: string }[]>`
    select column_name from information_schema.columns where table_schema = 'sepal' and table_name = ${table} and is_identity = 'YES'`;
  for (const { column_name: column } of counters) {
    await tx`select setval(pg_get_serial_sequence(${`sepal.${table}`}, ${column}), max(${tx(column)})) from sepal.${tx(table)}`;
  }
  await tx`analyze sepal.${tx(table)}`;
}

/** Whether the catalogue holds nothing but what a server writes by merely starting. */
export async function isUnused(tx: TransactionSql): Promise<boolean> {
  for (const table of await listTables(tx)) {
    const isWrittenAtStart = ["instance", "follows", "follow_lists", "zap_cursors"].includes(table);
    if (!isWrittenAtStart && (await tx`select from sepal.${tx(table)} limit 1`).length > 0) return false;
  }
  return true;
}

export async function dropTables(tx: TransactionSql): Promise<void> {
  for (const table of [...(await listTables(tx)), "migrations"])
    await tx`drop table if exists sepal.${tx(table)} cascade`;
}
