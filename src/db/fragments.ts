import { type Column, getTableColumns, type SQL, sql, type Table } from "drizzle-orm";
import { toSnakeCase } from "drizzle-orm/casing";

export const NOW: SQL<Date> = sql`now()`;

/** A moment by the database's clock, the only one that all nodes share. */
export function fromNow(milliseconds: number): SQL<Date> {
  return sql`now() + ${milliseconds} * interval '1 millisecond'`;
}

/** One parameter whatever the length, so that the statement's text stays the same. */
export function array(values: readonly unknown[], type: string): SQL {
  return sql`${sql.param(values)}::${sql.raw(type)}[]`;
}

export function isAnyOf(column: Column, values: readonly string[]): SQL {
  return sql`${column} = any(${array(values, "text")})`;
}

/**
 * Rows in the shape of a table, for a `from` clause; what they leave out is null. They travel as one parameter,
 * so a statement has the same text and the same plan for a batch of any size.
 */
export function rowsLike<T extends Table>(table: T, rows: Partial<T["$inferSelect"]>[]): SQL {
  const columns = Object.keys(getTableColumns(table)).map((key) => [key, toSnakeCase(key)] as const);
  // Postgres refuses half of a surrogate pair in JSON, and would fail the whole batch for it.
  const clean = (value: unknown): unknown => (typeof value === "string" ? value.toWellFormed() : value);
  const renamed = rows.map((row) =>
    Object.fromEntries(columns.map(([key, name]) => [name, clean(row[key])])),
  );
  return sql`json_populate_recordset(null::${table}, ${JSON.stringify(renamed)})`;
}

/** A time as Nostr writes it. */
export function inSeconds(time: Column | SQL): SQL<number> {
  return sql`floor(extract(epoch from ${time}))`.mapWith(Number);
}
