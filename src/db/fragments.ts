import { type Column, type SQL, sql } from "drizzle-orm";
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

/** In an upsert, the value that the row which met the conflict would have had. */
export function excluded(column: Column): SQL {
  return sql`excluded.${sql.identifier(toSnakeCase(column.name))}`;
}
