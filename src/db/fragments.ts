import { type Column, type Placeholder, type SQL, sql, type Table } from "drizzle-orm";
import { toSnakeCase } from "drizzle-orm/casing";

export const NOW: SQL<Date> = sql`now()`;

/** A moment by the database's clock, the only one that all nodes share. */
export function fromNow(milliseconds: number | Placeholder): SQL<Date> {
  return sql`now() + ${milliseconds} * interval '1 millisecond'`;
}

/** One parameter whatever the length, so that the statement's text stays the same. */
export function array(values: readonly unknown[], type: string): SQL {
  return sql`${sql.param(values)}::${sql.raw(type)}[]`;
}

/** The same in a template, by the name of its value. */
export function textArray(name: string): SQL {
  return sql`${sql.placeholder(name)}::text[]`;
}

export function isAnyOf(column: Column, values: readonly string[]): SQL {
  return sql`${column} = any(${array(values, "text")})`;
}

/**
 * Rows in the shape of a table, for the `from` clause of a template; what they leave out is null. They travel as the one
 * value `rows`, from `packRows`, so a statement has the same text and the same plan for a batch of any size.
 */
export function rowsLike(table: Table): SQL {
  return sql`json_populate_recordset(null::${table}, ${sql.placeholder("rows")})`;
}

const columnNames = new Map<string, string>();

export function packRows<T extends Table>(rows: Partial<T["$inferSelect"]>[]): string {
  const entry = ([key, value]: [string, unknown]): [string, unknown] => {
    if (!columnNames.has(key)) columnNames.set(key, toSnakeCase(key));
    return [columnNames.get(key) as string, asJson(value)];
  };
  return JSON.stringify(rows.map((row) => Object.fromEntries(Object.entries(row).map(entry))));
}

function asJson(value: unknown): unknown {
  if (Buffer.isBuffer(value)) return `\\x${value.toString("hex")}`;
  // Postgres refuses half of a surrogate pair in JSON, and would fail the whole batch for it.
  return typeof value === "string" ? value.toWellFormed() : value;
}

/** A time as Nostr writes it. */
export function inSeconds(time: Column | SQL): SQL<number> {
  return sql`floor(extract(epoch from ${time}))`.mapWith(Number);
}
